"""The units that CAD files declare. gmsh converts those that it knows to millimetres."""

import math
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

from femaxwell.mesh.formats.step import StepFile

# A millimetre in each unit that mesh.unit can name.
MILLIMETRE = {"m": 1e-3, "cm": 0.1, "mm": 1.0, "um": 1e3, "nm": 1e6}
STEP_SUFFIXES = (".step", ".stp")
# In millimetres: the names that gmsh knows, in the order of their flags. The flag 3 itself stands
# for whichever unit the file names.
IGES_NAMES = {
    "IN": 25.4,
    "MM": 1,
    "INCH": 25.4,
    "FT": 304.8,
    "MI": 1609344,
    "M": 1e3,
    "KM": 1e6,
    "MIL": 0.0254,
    "UM": 1e-3,
    "CM": 10,
    "UIN": 2.54e-5,
}
# Others, in capitals and without a last S.
IGES_SPELLINGS = {
    "METER": 1e3,
    "CENTIMETER": 10,
    "MILLIMETER": 1,
    "MICROMETER": 1e-3,
    "MICRON": 1e-3,
    "NANOMETER": 1e-6,
    "NM": 1e-6,
    "INCHE": 25.4,
    "FOOT": 304.8,
    "FEET": 304.8,
}


class CadUnits(NamedTuple):
    """The units of length that a CAD file's shapes use."""

    # In millimetres. Empty if the file declares none that is known.
    lengths: set[float]
    # The factor that makes millimetres of gmsh's coordinates, where gmsh misses the unit.
    correction: float = 1.0

    @property
    def names(self) -> set[str]:
        """The units as mesh.unit spells them. One that it cannot name is the empty string."""
        return {
            next((n for n, mm in MILLIMETRE.items() if math.isclose(length * mm, 1)), "")
            for length in self.lengths
        }


def units_of(path: Path) -> CadUnits:
    reader = step_units if path.suffix.lower() in STEP_SUFFIXES else iges_units
    return reader(path.read_bytes())


def step_units(content: bytes) -> CadUnits:
    return CadUnits(StepFile(content).lengths_in_use())


def importable(path: Path) -> Path:
    """A CAD file, or a copy of it if gmsh would misread the units of the file itself."""
    if path.suffix.lower() not in STEP_SUFFIXES:
        return path
    content = path.read_bytes()
    if (plain := StepFile(content).with_plain_units()) == content:
        return path
    copy = Path(tempfile.mkdtemp(), path.name)
    copy.write_bytes(plain)
    return copy


def iges_units(content: bytes) -> CadUnits:
    """The unit's flag and name are the 14th and 15th parameters of the global section."""
    rest = b"".join(line[:72] for line in content.splitlines() if line[72:73] == b"G")
    delimiter = rest[2:3] if rest.startswith(b"1H") else b","
    parameters = []
    for _ in range(15):
        # A string gives its length first, and may hold the delimiter.
        if string := re.match(rb"\s*(\d+)H", rest):
            end = string.end() + int(string[1])
            text, rest = rest[string.end() : end], rest[end:].partition(delimiter)[2]
        else:
            text, _, rest = (part.strip() for part in rest.partition(delimiter))
        parameters.append(text.decode("latin-1"))
    flag, name = parameters[13:]
    flags = dict(enumerate(IGES_NAMES.values(), 1))
    if flag.isdecimal() and int(flag) in flags.keys() - {3}:
        return CadUnits({flags[int(flag)]})
    if name in IGES_NAMES or not (flag or name):
        return CadUnits({IGES_NAMES[name or "INCH"]})
    word = name.strip().upper().replace("METRE", "METER").removesuffix("S")
    length = (IGES_NAMES | IGES_SPELLINGS).get(word)
    return CadUnits({length}, length) if length else CadUnits(set())


def scale_for(units: CadUnits, unit: str | None, file: str) -> tuple[float, list[str]]:
    """The factor on gmsh's coordinates, and any warnings."""
    names, scale = units.names, units.correction
    if not names:
        return scale, [
            f"{file} declares no unit that femaxwell knows. Compare the sizes that `check` shows "
            "with those that you drew, or export it again in millimetres."
        ]
    if unit is not None and unit in {*names, "mm"}:
        return scale * MILLIMETRE[unit], []
    if unit is None:
        converted = f"The coordinates of {file} have been converted to millimetres."
        return scale, [converted] * (names != {"mm"})
    cure = " or ".join(f'"{choice}"' for choice in sorted(names - {""} | {"mm"}))
    return scale, [
        f"The coordinates of {file} are read in millimetres, but mesh.unit takes each for one "
        f"{unit}. For the size that the file declares, set mesh.unit to {cure}."
    ]
