"""Follows the references of a STEP file from its shapes to their units."""

import re

# In millimetres.
PREFIXES = {
    b"$": 1e3,
    b".KILO.": 1e6,
    b".DECI.": 100,
    b".CENTI.": 10,
    b".MILLI.": 1,
    b".MICRO.": 1e-3,
    b".NANO.": 1e-6,
}
MOST_CONVERSIONS = 8
_TEXT = re.compile(rb"'[^']*'|/\*.*?\*/", re.DOTALL)
_METRE = re.compile(rb"([$]|\.\w+\.),\.METRE\.\)")
_MEASURE = re.compile(rb"\((\+?\d+\.?\d*(?:E[-+]?\d+)?)\)?,(#\d+)\)")
_NAME = re.compile(rb"#\d+")


class StepFile:
    def __init__(self, content: bytes) -> None:
        self._content = content
        code = b"".join(_TEXT.sub(b"", content).split()).upper()
        self._entities: dict[bytes, bytes] = dict(re.findall(rb"(#\d+)=([^;]*)", code))

    def lengths_in_use(self) -> set[float]:
        """The shapes' units, in millimetres. A file may define others, which no shape uses."""
        frames, parts = set[bytes](), set[bytes]()
        for entity in self._entities.values():
            if b"SHAPE_REPRESENTATION(" in entity and (named := self._named_by(entity)):
                *items, context = named
                is_frame = all(item.startswith(b"AXIS2_PLACEMENT") for item in items)
                (frames if is_frame else parts).add(context)
        # Placements alone are an assembly's frame. It counts only if the parts are in other files.
        contexts = parts or frames
        lengths = (self._length(unit) for each in contexts for unit in self._named_by(each))
        return set(filter(None, lengths))

    def with_plain_units(self) -> bytes:
        """The file, with each unit given directly in an SI one.

        gmsh takes any other for a millimetre: a foot that is given as 12 inches, say.
        """
        content = self._content
        for unit in self._entities.values():
            if not ((conversion := self._conversion(unit)) and (length := self._length(unit))):
                continue
            measure, _, base = conversion
            if _METRE.search(base) and not self._entities[measure].startswith(b"("):
                continue
            spare = max(int(name[1:]) for name in _NAME.findall(content)) + 1
            plain = (
                b"%s = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(%.15E),#%d);\n"
                b"#%d = (LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.));"
            )
            content = re.sub(
                measure + rb"\s*=[^;]*;", plain % (measure, length, spare, spare), content
            )
        return content

    def _named_by(self, entity: bytes) -> list[bytes]:
        return [self._entities.get(name, b"") for name in _NAME.findall(entity)]

    def _length(self, unit: bytes, depth: int = 0) -> float | None:
        """A unit's length in millimetres, or None if it is no unit of length."""
        if metre := _METRE.search(unit):
            return PREFIXES.get(metre[1])
        if depth == MOST_CONVERSIONS or not (conversion := self._conversion(unit)):
            return None
        _, factor, base = conversion
        length = self._length(base, depth + 1)
        return length and factor * length

    def _conversion(self, unit: bytes) -> tuple[bytes, float, bytes] | None:
        """For a conversion-based unit: its measure's name, its factor and its base unit."""
        for name in _NAME.findall(unit) if b"CONVERSION_BASED_UNIT" in unit else ():
            if measure := _MEASURE.search(self._entities.get(name, b"")):
                return name, float(measure[1]), self._entities.get(measure[2], b"")
        return None
