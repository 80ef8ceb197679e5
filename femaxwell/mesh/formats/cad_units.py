"""The units that CAD files declare. gmsh converts every one of them to millimetres."""

import re

# A millimetre in each unit that mesh.unit can name.
MILLIMETRE = {"m": 1e-3, "cm": 0.1, "mm": 1.0, "um": 1e3, "nm": 1e6}
STEP_PREFIXES = {b"$": "m", b".CENTI.": "cm", b".MILLI.": "mm", b".MICRO.": "um", b".NANO.": "nm"}
IGES_FLAGS = {b"2": "mm", b"6": "m", b"9": "um", b"10": "cm"}


def step_unit(content: bytes) -> str:
    """The file's unit, or nothing if mesh.unit cannot name it."""
    entities = [b"".join(line.split()) for line in content.split(b";") if b"LENGTH_UNIT" in line]
    declared = {
        next((name for p, name in STEP_PREFIXES.items() if b"(%s,.METRE.)" % p in entity), "")
        for entity in entities
    }
    return declared.pop() if len(declared) == 1 else ""


def iges_unit(content: bytes) -> str:
    """Likewise. A flag for it is the 14th parameter of the global section."""
    rest = b"".join(line[:72] for line in content.splitlines() if line[72:73] == b"G")
    delimiter = rest[2:3] if rest.startswith(b"1H") else b","
    for _ in range(13):
        # A string gives its length first, and may hold the delimiter.
        if string := re.match(rb"\s*(\d+)H", rest):
            rest = rest[string.end() + int(string[1]) :]
        rest = rest.partition(delimiter)[2]
    return IGES_FLAGS.get(rest.partition(delimiter)[0].strip(), "")


def scale_for(declared: str, unit: str | None, file: str) -> tuple[float, list[str]]:
    """The factor on gmsh's coordinates, and any warnings."""
    if unit == declared:
        return MILLIMETRE[declared], []
    if (unit or declared) == "mm":
        return 1.0, []
    if unit is None:
        return 1.0, [f"The coordinates of {file} have been converted to millimetres."]
    cure = " or ".join(f'"{choice}"' for choice in sorted({declared or "mm", "mm"}))
    return 1.0, [
        f"The coordinates of {file} are read in millimetres, but mesh.unit takes each for one "
        f"{unit}. For the size that the file declares, set mesh.unit to {cure}."
    ]
