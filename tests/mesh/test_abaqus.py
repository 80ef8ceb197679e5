"""Abaqus and CalculiX input files: what is read, what is warned of, and what is refused."""

from functools import partial

import numpy as np
import pytest
from fuzz.meshes import read_here

import femaxwell as fm

NODES = "*NODE\n" + "".join(f"{n + 1}, {n % 2}, {n // 2 % 2}, {n // 4}\n" for n in range(8))
FIRST = "*ELEMENT, TYPE=C3D4\n1, 1, 2, 4, 8\n2, 1, 6, 2, 8\n3, 1, 4, 3, 8\n"
SECOND = "*ELEMENT, TYPE=C3D4\n4, 1, 3, 7, 8\n5, 1, 5, 6, 8\n6, 1, 7, 5, 8\n"
# The unit cube, in 17 lines. Side S1 of each cell is an outer one, and so is S3.
CUBE = NODES + FIRST + SECOND
AB = "*SURFACE, NAME=a\n1, S1\n2, S1\n*SURFACE, NAME=b\n2, S1\n3, S1\n"
SHELL = "*ELEMENT, TYPE=S3\n7, 1, 2, 4\n"


@pytest.fixture
def read(read_text):
    return partial(read_text, "m.inp")


def sizes(data):
    return {str(group): len(group.members) for group in (*data.volumes, *data.surfaces)}


def assembly(parts, instances, rest=""):
    """Cubes side by side, each part with these further lines."""
    text = "".join(f"*Part, name={name}\n{CUBE}{own}*End Part\n" for name, own in parts.items())
    text += "*Assembly, name=All\n"
    for place, name in enumerate(instances):
        text += f"*Instance, name={name}, part={name[0]}\n{2 * place}, 0, 0\n*End Instance\n"
    return f"{text}{rest}*End Assembly\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("*ELSET, ELSET=glass, GEN\n1, 6, 1\n", {"glass": 6}),
        ("*ELSET, ELSET=glass,\nGENERATE\n1, 6, 1\n", {"glass": 6}),
        ("*ELSET, EL SET=glass\n1, 2\n", {"glass": 2}),
        ("*ELSETS, ELSET=glass, GENERATE\n2, 999999999999, 2\n", {"glass": 3}),
        ("*ELSET, ELSET=a\n1\n*ELSET, ELSET=b,\na, 02\n", {"a": 1, "b": 2}),
        ("*ELSET, ELSET=b\na, 3\n*ELSET, ELSET=a\n1, 2\n", {"b": 3, "a": 2}),
        ("*ELSET, ELSET=a\n1\n*ELSET, ELSET=b\na\n*ELSET, ELSET=A\n2\n", {"a": 2, "b": 1}),
        ("*ELSET, ELSET=1\n2, 3\n*ELSET, ELSET=b\n1\n", {"1": 2, "b": 1}),
        ('*ELSET, ELSET="a, b"\n1\n*ELSET, ELSET=c\n"a, b", 2\n', {"a, b": 1, "c": 2}),
        ("*ELSET, ELSET=my set\n1\n*ELSET, ELSET=myset\n2\n", {"my set": 2}),
        ('*ELSET, ELSET="my set"\n1\n*ELSET, ELSET=myset\n2\n', {"my set": 1, "myset": 1}),
        ("*PARAMETER\nn = 4; s = 'a'\nm = 2*n\n*ELSET, ELSET=<s>, GEN\n1, <n>\n", {"a": 4}),
        ("*ELSET, ELSET=a\n1\n*SOLID SECTION, ELSET=a, MATERIAL=A\n", {"a": 1}),
        ("*SURFACE, NAME=skin\n,\n", {"skin": 12}),
        ("*SURFACE, NAME=inner\n1, INTERIOR\n", {"inner": 4}),
        ("*SURFACE, NAME=n, TYPE=NODE\n1\n*SURFACE, NAME=m, COMBINE=UNION\nn\n", {}),
        ("*SURFACE, NAME=arc, TYPE=SEGMENTS\nSTART, 0., 0.\nLINE, 1., 0.\n", {}),
        (AB + "*SURFACE, NAME=c, COMBINE=UNION\na, b\n", {"a": 2, "b": 2, "c": 3}),
        (AB + "*SURFACE, NAME=c, COMBINE=INTER\na, b\n", {"a": 2, "b": 2, "c": 1}),
        ("*SURFACE, NAME=c, COMBINE=DIFFERENCE\na, b\n" + AB, {"c": 1, "a": 2, "b": 2}),
        (SHELL + "*SURFACE, NAME=top\n7, SPOS\n*SURFACE, NAME=rim\n7, E1\n", {"top": 1}),
        ("*ELEMENT, TYPE=B32\n7, 1, 2, 3, 4\n*ELEMENT, TYPE=MASS, ELSET=m\n8, 1\n", {}),
        ("*STEP\n*SOME NEW LOAD\n1, 2\n*END STEP", {}),
    ],
)
def test_sets_and_surfaces(read, text, expected):
    data, warnings = read(CUBE + text)
    assert list(sizes(data).items()) == list(expected.items())
    assert len(data.cells) == 6 and not warnings


def test_a_set_may_come_before_its_elements(read):
    data, _ = read(NODES + FIRST + "*ELSET, ELSET=glass, GENERATE\n1, 6, 1\n" + SECOND)
    assert sizes(data) == {"glass": 6}


def test_a_name_takes_its_instance_only_where_parts_differ_on_it(read):
    one, beam = "*Elset, elset=Set-1\n1, 2\n", "*Element, type=B31, elset=Set-1\n7, 1, 2\n"

    def found(*arguments):
        return sizes(read(assembly(*arguments))[0])

    assert found({"A": one, "B": one}, ["A-1", "B-1"]) == {"A-1.Set-1": 2, "B-1.Set-1": 2}
    assert found({"A": one}, ["A-1", "A-2"]) == {"Set-1": 4}
    assert found({"A": one, "B": beam}, ["A-1", "B-1"]) == {"Set-1": 2}
    assert found({"A": one}, ["A-1"], "*Elset, elset=Set-1\nAll.A-1.Set-1\n") == {"Set-1": 2}
    other = "*Elset, elset=Set-1, instance=A-1\n3\n"
    assert found({"A": one}, ["A-1"], other) == {"A-1.Set-1": 2, "Set-1": 1}
    skin = "*Surface, name=Skin\n,\n"
    assert found({"A": skin, "B": skin}, ["A-1", "B-1"]) == {"A-1.Skin": 12, "B-1.Skin": 12}


@pytest.mark.parametrize(
    ("start", "corner"),
    [
        ("*SYSTEM\n1, 2, 3\n*NODE", (2, 3, 4)),
        ("*SYSTEM\n1, 0, 0, 1, 5, 7\n*NODE", (0, 1, 1)),
        ("*SYSTEM\n0, 0, 0, 0, 0, 2\n0, 3, 1\n*NODE", (-1, 1, 1)),
        ("*SYSTEM\n1, 2, 3\n*SYSTEM\n*NODE", (1, 1, 1)),
    ],
)
def test_nodes_in_a_local_system(read, start, corner):
    data, _ = read(CUBE.replace("*NODE", start))
    np.testing.assert_allclose(data.points[-1], corner, atol=1e-15)


def test_cylindrical_nodes(read):
    data, _ = read(CUBE.replace("8, 1, 1, 1", "*NODE, SYSTEM=C\n8, 2, 30, 1"))
    np.testing.assert_allclose(data.points[-1], (3**0.5, 1, 1))


def test_an_included_name_may_start_in_the_main_folder_or_beside_its_own_file(read):
    main = "*INCLUDE, INPUT=mesh/all.inp\n"
    for name in ("mesh/cells.inp", "cells.inp", "mesh\\cells.inp"):
        files = {"mesh/all.inp": f"{NODES}*INCLUDE, INPUT={name}", "mesh/cells.inp": FIRST + SECOND}
        data, warnings = read(main, files)
        assert len(data.cells) == 6 and not warnings
    files = {"mesh/all.inp": f"{NODES}*INCLUDE, INPUT=cells.inp", "cells.inp": FIRST}
    data, warnings = read(main, files)
    assert len(data.cells) == 6 and "could be" in warnings[0]


@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_other_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "m.inp").write_text(f"{CUBE}*ELSET, ELSET=é\n1\n\x1a", encoding, newline=end)
    data, warnings = read_here(tmp_path / "m.inp")
    assert sizes(data) == {"é": 1} and not warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CUBE + "*ELSET, ELSET=glass\n1, 2", "may be truncated"),
        (CUBE + "*ELSET, ELSET=glass\n", "may be truncated"),
        (CUBE + "*SOLID SEC", "may be truncated"),
        (assembly({"A": ""}, ["A-1"]).removesuffix("*End Assembly\n"), "may be truncated"),
        (assembly({"A": "", "B": ""}, ["A-1"]), "left out of the mesh: B"),
        (CUBE + "*ELEMNT, TYPE=C3D4\n7, 1, 2, 3, 5\n", "*ELEMNT (line 18 of m.inp)"),
        (CUBE + "*ELSET, ELSET=a, GENRATE\n1, 6\n", "GENRATE of *ELSET"),
        (CUBE + "*ELEMENT, TYPE=U3\n7, 1, 2, 4\n", "unknown type U3"),
        (CUBE + "*SURFACE, NAME=cut, TYPE=CUTTING SURFACE\n0, 0, 0, 1, 0, 0\n", "cut of TYPE"),
        (CUBE + SHELL + "*ELSET, ELSET=a\n7\n" + AB, "both a set of faces and a surface"),
        (
            CUBE + "*ELSET, ELSET=glass\n1, 2\n*ELSET, ELSET=lens\n3, 4\n"
            "*SOLID SECTION, ELSET=glass, MATERIAL=glass\n"
            "*SOLID SECTION, ELSET=lens, MATERIAL=glass\n",
            "glass names a material, and also a set",
        ),
    ],
)
def test_what_may_be_misread_is_warned_of(read, text, words):
    assert words in read(text)[1][0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*ELG\n1, 2\n", "uses *ELGEN, at line 18 of m.inp"),
        ("*Imperfection, file=a\n", "uses *IMPERFECTION"),
        ("*SYMMETRIC MODEL GENERATION, REFLECT=PLANE\n", "uses *SYMMETRICMODELGENERATION"),
        ("*INSTANCE, INSTANCE=old\n*END INSTANCE\n", "from another analysis"),
        ("*INSTANCE, NAME=a, PART=b\n*END INSTANCE\n", "lacks the part B"),
        ("*NODE, SYSTEM=S\n9, 1, 2, 3\n", "SYSTEM=S"),
        ("*NODE\n9, 1, 2, z\n", "'z' where a number should be, at line 19"),
        ("*SYSTEM\n0, 0, 0, 1, 0, 0\n2, 0, 0\n", "lie on one line"),
        ("*PARAMETER\nx = 1\nx += 1\n*NODE\n9, <x>\n", "uses <x>"),
        ("*ELEMENT\n7, 1, 2, 3, 5\n", "without TYPE="),
        ("*ELEMENT TYPE=C3D4\n7, 1, 2, 3, 5\n", "lacks the comma"),
        ("*ELEMENT, TYPE=C3D4\n7, 1, 2, 3\n", "C3D4 element of 3 nodes, at line 19"),
        ("*ELEMENT, TYPE=C3D4\n7, 1, 2, 3\n8, 1, 2, 3, 4, 5, 6\n", "C3D4 element of 10 nodes"),
        ("*ELEMENT, TYPE=COH3D6\n7, 1, 2, 3,\n5, 6, 7\n", "unknown type COH3D6"),
        ("*ELSET, ELSET=a\nb\n", "lacks the set B"),
        ("*ELSET, ELSET=a\nb\n*ELSET, ELSET=b\na\n", "by way of itself"),
        ("*ELSET, ELSET=a, GENERATE\n6, 1\n", "GENERATE cannot use"),
        ("*ELSET, ELSET=a, INSTANCE=b, GENERATE\n1, 6\n", "lacks the instance B"),
        ("*ELSET, ELSET=a, INPUT=b\n", "includes b, which is missing"),
        ("*SURFACE, NAME=a\n1, S5\n", "face S5"),
        ("*SURFACE, NAME=c, COMBINE=UNION\na\n", "lacks the surface a"),
        (AB + "*SURFACE, NAME=c, CROP\na\n0, 0, 0, 1, 1, 1\n", "uses CROP"),
    ],
)
def test_what_would_be_misread_is_refused(read, text, words):
    with pytest.raises(fm.CaseError) as refusal:
        read(CUBE + text)
    assert words in str(refusal.value)
