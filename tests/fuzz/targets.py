"""What must hold for any input. scripts/fuzz.sh and the property tests both call these."""

import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from femaxwell.case import Case
from femaxwell.case.formula import Formula
from femaxwell.case.model import as_tables, as_toml
from femaxwell.case.reading import parse_setting, parse_toml
from femaxwell.mesh.formats.cad_units import iges_units, scale_for, step_units
from femaxwell.mesh.formats.geo_parameters import Parameters
from femaxwell.mesh.formats.step import StepFile
from femaxwell.mesh.scripts import statements, with_line_ends
from femaxwell.runtime.errors import CaseError

POINTS = np.array([[0, 0.5, -2, 1e3], [0, 0.25, 3, -1e-3], [0, 1, 0.5, 7], [0, 1, 2, 3]])

_watched = []
_ESCAPES = ("exec", "import", "open", "os.", "subprocess.", "socket.", "ctypes.")


def _audit(event, arguments):
    # To quote a syntax error's line, Python tries to open the file that it calls <unknown>.
    if _watched and event.startswith(_ESCAPES) and arguments[:1] != ("<unknown>",):
        _watched[-1].append((event, arguments))


sys.addaudithook(_audit)


@contextmanager
def confined():
    """Fails if the block runs code, imports a module or reaches for a file or a process."""
    _watched.append([])
    try:
        yield
    finally:
        events = _watched.pop()
    assert not events, events


def check_message(error):
    assert str(error).strip() and "\n" not in str(error), repr(str(error))


def formula(data: bytes):
    """A text is refused in one line, or gives a finite real number at each point."""
    with confined():
        try:
            values = Formula(data.decode(errors="replace"), "xyzt")(*POINTS)
        except CaseError as error:
            check_message(error)
        else:
            assert values.shape == (4,) and values.dtype == float and np.isfinite(values).all()


def case(data: bytes):
    """A file is refused in one line, or gives a case that is the same when written and read.

    Lines after one of `--set` are settings.
    """
    content, _, settings = data.partition(b"\n--set\n")
    path = Path(_folder.name, "case.toml")
    path.write_bytes(content)
    try:
        lines = settings.decode(errors="surrogateescape").splitlines()
        first = Case.from_file(path, dict(map(parse_setting, lines)))
    except CaseError as error:
        check_message(error)
    else:
        assert as_tables(Case(**parse_toml(as_toml(first).encode()))) == as_tables(first)


def geometry(data: bytes):
    """What is read of a script or a CAD file before gmsh sees it. No statement is lost."""
    for units in (step_units(data), iges_units(data)):
        scale_for(units, "mm", "part")
    StepFile(data).with_plain_units()
    Parameters({"gap": 0.5}, {Path("part.geo"): data})
    assert len(statements(with_line_ends(data))) == len(statements(data + b"\n"))


_folder = tempfile.TemporaryDirectory()
# Whatever Python loads on first use is loaded before the watch begins.
for _text in ("sin(x) < 1/x", "sinn(x)", "1 +", "1if x else 2"):
    with suppress(CaseError):
        Formula(_text, "xyzt")(*POINTS)
