"""Text formats in the styles of Abaqus, Nastran and Salome, and damaged at random."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.meshing import area, volume

import femaxwell as fm
from femaxwell.mesh.formats import READERS, cad_units, nastran
from femaxwell.mesh.formats.deck import DeckLine
from femaxwell.mesh.formats.raw import Request
from femaxwell.mesh.loading import _finish
from femaxwell.mesh.sources import Sources
from femaxwell.mesh.worker import attempt

# A cell of volume 1/6 above the plane z = 0, and one of 2/6 below it.
ABAQUS = """*Heading
** Job name: cavité
*Part, name=Wedge
*Node
  10, 0., 0., 0.
  20, 1., 0., 0.
  30, 0., 1.
*NODE
  40, 0., 0., 1.
  50, 0., 0., -2.D0
*element, type=c3d4h
1, 10, 20,
   30, 40
5, 10, 30, 20, 50
*Elset, elset=_Picked, internal, generate
 5, 5, 1
*Elset, elset="Upper half"
 1,
*Solid Section, elset=_PICKED,
 material=Glass
,
*End Part
*Assembly, name=Assembly
*Instance, name=Wedge-1, part=Wedge
*End Instance
*Instance, name=Wedge-2, part=WEDGE
 5., 0., 0.
 5., 0., 0., 5., 0., 1., 90.
*End Instance
*Elset, elset=Moved, instance=Wedge-2
 1, 5
*Elset, elset=_Side_S2, internal, instance=Wedge-1
 1
*Surface, type=ELEMENT, name=Side
_Side_S2, S2
Wedge-1.5, S4
*Surface, name=Skin
"Wedge-1.Upper half",
*End Assembly
"""
NASTRAN = """SOL 103
CEND
TITLE = two cells, one above the other
BEGIN BULK
$ nodes in small, free and large fields
GRID           1              0.      0.      0.
grid,2,,1.,0.,0.
GRID\t3\t\t0.\t10.-1
GRID*                  4                             0.0             0.0*G4
*G4              1.0D+00
GRID*,5,,0.,0.
*,-.2+1
CTETRA         1       4       1       2       3       4
CTETRA*                2               9               1               3
*                      2               5
CTRIA3,3,6,1,2,5,0.,0.
PSOLID         4       1
ENDDATA
"""


def dataset(kind, *rows):
    lines = [row if isinstance(row, str) else "".join(f"{n:10}" for n in row) for row in rows]
    return "\n".join(["    -1", f"{kind:6}", *lines, "    -1\n"])


POINTS = ["0 0 0", "1.0E+00 0 0", "0 1 0", "0 0 1", "0 0 -2.0D+00"]
SALOME = (
    dataset(164, "         1  SI: Meter (newton)         2", "1.0 1.0 1.0", "273.15")
    + dataset(2411, *(row for n, x in enumerate(POINTS, 1) for row in ((n, 1, 1, 11), x)))
    + dataset(
        2412,
        *[(1, 11, 2, 1, 7, 2), (0, 1, 1), (1, 2)],
        *[(2, 41, 2, 1, 7, 3), (1, 2, 5)],
        *[(3, 111, 2, 1, 7, 4), (1, 2, 3, 4), (4, 111, 2, 1, 7, 4), (1, 3, 2, 5)],
    )
    + dataset(
        2467,
        *[(1, 0, 0, 0, 0, 0, 0, 1), "verre trempé", (8, 4, 0, 0)],
        *[(2, 0, 0, 0, 0, 0, 0, 3), "corners", (7, 2, 0, 0, 7, 3, 0, 0), (7, 4, 0, 0)],
        *[(3, 0, 0, 0, 0, 0, 0, 1), "port 1", (8, 2, 0, 0)],
    )
)
TEXTS = {".inp": ABAQUS, ".bdf": NASTRAN, ".unv": SALOME}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(suffix, text, **others):
        for name, content in {f"m{suffix}": text, **others}.items():
            (folder / name).write_text(content, encoding="cp1252", newline="\r\n")
        answer = attempt(lambda: READERS[suffix](Request(folder / f"m{suffix}")))
        if isinstance(answer, fm.CaseError):
            raise answer
        return _finish(answer, Sources())

    folder = tmp_path_factory.mktemp("dialects")
    return read


def test_abaqus_instances_sets_sections_and_surfaces(read):
    data, _ = read(".inp", ABAQUS)
    assert [*map(str, data.volumes)] == ["Upper half", "Moved", "Glass"]
    volumes = [volume(data, name) for name in ("Upper half", "Glass", "Moved")]
    np.testing.assert_allclose(volumes, [2 / 6, 4 / 6, 3 / 6])
    np.testing.assert_allclose([area(data, "Side"), area(data, "Skin")], [1.5, 1 + 3**0.5 / 2])
    moved = data.points[data.cells[data.volumes[1].members]].reshape(-1, 3)
    np.testing.assert_allclose([moved.min(0), moved.max(0)], [[4, 0, -2], [5, 1, 1]], atol=1e-15)


def test_nastran_fields_of_every_width(read):
    data, warnings = read(".bdf", NASTRAN)
    np.testing.assert_allclose([volume(data, 4), volume(data, 9), area(data, 6)], [1 / 6, 2 / 6, 1])
    assert not warnings
    assert "may be truncated" in read(".bdf", NASTRAN.partition("CTETRA*")[0])[1][0]


def test_salome_groups(read):
    data, _ = read(".unv", SALOME)
    assert [*map(str, data.volumes), *map(str, data.surfaces)] == ["verre trempé (1)", "port 1 (3)"]
    np.testing.assert_allclose([volume(data, "verre trempé"), area(data, "port 1")], [2 / 6, 1])


@pytest.mark.parametrize(
    ("suffix", "line", "start"),
    [(".inp", "*Include, input=rest\n", "  20,"), (".bdf", "INCLUDE 'rest'\n", "grid,2")],
)
def test_included_files_are_read(read, suffix, line, start):
    head, _, rest = TEXTS[suffix].partition(start)
    expected = read(suffix, TEXTS[suffix])[0].fingerprint()
    assert read(suffix, head + line, rest=start + rest)[0].fingerprint() == expected
    with pytest.raises(fm.CaseError, match="within itself"):
        read(suffix, head + line, rest=line)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "words"),
    [
        (".bdf", "grid,2,,", "grid,2,7,", "coordinate system 7"),
        (".bdf", "CTRIA3,3", "CTRIA3,1", "share a number"),
        (".bdf", "3       4\n", "3       8\n", "lacks the node 8"),
        (".inp", "*NODE\n", "*Ngen\n10, 20\n*NODE\n", r"uses \*NGEN"),
        (".inp", " 1, 5\n", " 1, 6\n", "lacks the element WEDGE-2.6"),
        (".inp", "*End Part", "", "truncated"),
        (".unv", "       111", "       119", "type 119 cells"),
    ],
)
def test_what_would_be_misread_is_refused(read, suffix, old, new, words):
    with pytest.raises(fm.CaseError, match=words):
        read(suffix, TEXTS[suffix].replace(old, new))


@settings(max_examples=300)
@given(
    st.sampled_from(list(TEXTS)),
    st.floats(0, 1),
    st.integers(0, 60),
    st.text("-1.,* \nE", max_size=3),
)
def test_a_damaged_file_gives_cells_or_one_line_of_refusal(read, suffix, share, length, patch):
    text = TEXTS[suffix]
    start = int(share * len(text))
    try:
        data, _ = read(suffix, text[:start] + patch + text[start + length :])
    except fm.CaseError as error:
        assert ";" in str(error) or "two-dimensional" in str(error)
        assert "\n" not in str(error)
    else:
        assert volume(data) > 0
        assert all(group.members.max() < len(data.cells) for group in data.volumes)


@given(st.floats(-1e30, 1e30), st.integers(3, 9), st.sampled_from(["E", "D", ""]))
def test_a_nastran_number_is_within_its_rounding(value, digits, letter):
    text = f"{value:.{digits}E}"
    found, rounding = nastran.coordinate(text.replace("E", letter), DeckLine("", "", 1))
    assert found == float(text)
    assert len(text) < 9 or abs(found - value) <= rounding + 1e-300


@given(st.lists(st.text("aH1,; ", max_size=40), min_size=11, max_size=11), st.sampled_from(",/"))
def test_the_unit_of_an_iges_file_is_found_past_any_strings(strings, delimiter):
    fields = [f"{len(text)}H{text}" if text else "" for text in [delimiter, ";", *strings]]
    text = delimiter.join([*fields, "10", "2HCM;"])
    lines = [f"{text[start : start + 72]:72}G{start:7}\r\n" for start in range(0, len(text), 72)]
    assert cad_units.iges_units("".join(lines).encode()).names == {"cm"}
