"""Nastran input files: what is read, what is warned of, and what is refused."""

import numpy as np
import pytest

import femaxwell as fm
from femaxwell.mesh.formats.raw import nodes_of

GRIDS = "".join(f"GRID,{n + 1},,{n % 2}.,{n // 2 % 2}.,{n // 4}.\n" for n in range(8))
LAST_GRID, LAST_CELL = "GRID,8,,1.,1.,1.\n", "CTETRA,6,1,1,7,5,8\n"
CELLS = "CTETRA,1,1,1,2,4,8\nCTETRA,2,1,1,6,2,8\nCTETRA,3,1,1,4,3,8\nCTETRA,4,1,1,3,7,8\n"
# The unit cube, in 15 lines.
CUBE = f"BEGIN BULK\n{GRIDS}{CELLS}CTETRA,5,1,1,5,6,8\n{LAST_CELL}"
FIXED = "CTETRA  6       1       1       7       5       8"


@pytest.fixture
def read(read_text):
    return lambda text, others=(): read_text("m.bdf", f"{text}ENDDATA\n", others)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("CTETRA,2,1,1,6,2,8", "=,*1,=,=,*4,*-2,="),
        ("CTETRA,2,1,1,6,2,8", "=       *(1)    =       =       6       2       =="),
        ("GRID,2,,1.,0.,0.", "GRID,*1,,*1.,=="),
        (LAST_CELL, f"{FIXED:80} lens, left\n"),
        (LAST_CELL, f"{FIXED:72}a, b\n"),
        (LAST_CELL, f"{FIXED}\n+       CORDM   3\n"),
        (LAST_CELL, "CTETRA,6,1,1,\n7,5,8\n"),
        (LAST_CELL, "*B,5,8\nCTETRA*,6,1,1,7,*B\n"),
        (LAST_CELL, "CTETRA*,6,1,1,7,*A\n*B,5,8\n"),
        ("CTETRA,6", "BEGIN,HYPRBEAM,bar\nEND,HYPRBEAM\nCTETRA,6"),
        ("CTETRA,6", "CTETRA_,6"),
        (LAST_GRID, "GRID*,8,,1.,1.,1.\n"),
        ("BEGIN BULK", "SOL 101\nCEND\nMESH = 1\nBEGIN BULK\nSEBULK,1,PRIMARY\nBEGIN SUPER=1"),
        (LAST_CELL, f"{LAST_CELL}SPC1,1,123,1\n=,=,=,*1\n=5\nCROD,9,1,1,2\n// a comment\n"),
    ],
)
def test_other_spellings_of_the_cube(read, old, new):
    data, warnings = read(CUBE.replace(old, new))
    assert data.fingerprint() == read(CUBE)[0].fingerprint() and not warnings


@pytest.mark.parametrize("repeat", ["=2", "=(2)", "=(2),*1,=,=,=,*.1"])
def test_a_replication_may_be_repeated(read, repeat):
    nodes = f"GRID,1,,1.,0.,0.\nGRID,2,,0.,1.,0.\nGRID,3,,0.,0.,0.\n=,*1,=,=,=,*.1\n{repeat}\n"
    assert read(f"{nodes}CTETRA,1,1,1,2,3,6\n")[0].points[-1].tolist() == [0, 0, 0.3]


@pytest.mark.parametrize(
    "card",
    [
        "CTETRA,1,1,1,2,3,4,\n5,6,7,8,9,10",
        "CTETRA\t1000001\t1\t1\t2\t3\t4\t5\t6\t+E1000001\n+E10000017       8       9       10",
    ],
)
def test_midpoints_after_a_last_comma_or_a_marker_that_overflows(read, card):
    nodes = "".join(
        f"GRID,{n},,{x},{y},{z + x * x / 8}\n" for n, (x, y, z) in enumerate(nodes_of(3, 10), 1)
    )
    assert read(f"{nodes}{card}\n")[0].is_curved


@pytest.mark.parametrize("name", ["'mesh/\n         cells.bdf'", "'mesh\\all$.bdf' $ nested"])
def test_included_names(read, name):
    files = {"mesh/cells.bdf": CELLS, "mesh/all$.bdf": "INCLUDE 'mesh/cells.bdf'"}
    data, warnings = read(CUBE.replace(CELLS, f"INCLUDE {name}\n"), files)
    assert len(data.cells) == 6 and not warnings


@pytest.mark.parametrize(
    ("cards", "corner"),
    [
        ("GRID,8,5,2.,30.,1.\nCORD2C,5,,0.,0.,0.,0.,0.,1.\n,1.", (3**0.5, 1, 1)),
        ("GRID,8,5,2.,60.,45.\nCORD2S,5,,0.,0.,0.,0.,0.,1.\n,1.", (1.5**0.5, 1.5**0.5, 1)),
        # The z axis is the basic y, and the x axis the basic z.
        ("GRID,8,6,1.,2.,3.\nCORD1R,5,1,2,3,6,1,3,5", (2, 3, 1)),
        (
            "GRID,8,6,1.,0.,1.\nCORD2R,6,5,1.,90.,0.,1.,90.,1.\n,2.,90.\n"
            "CORD2C,5,,1.,0.,0.,1.,0.,1.\n,2.",
            (1, 2, 1),
        ),
    ],
)
def test_nodes_in_other_systems(read, cards, corner):
    data, _ = read(CUBE.replace(LAST_GRID, f"{cards}\n"))
    np.testing.assert_allclose(data.points[-1], corner)


def test_a_blank_property_is_the_elements_number_if_there_is_such_a_property(read):
    text = CUBE.replace("CTETRA,6,1,", "CTETRA,6,,")
    assert [*map(str, read(text)[0].volumes)] == ["1"]
    assert [*map(str, read(f"{text}PSOLID,6,1\n")[0].volumes)] == ["1", "6"]


def test_what_is_skipped_is_warned_of(read):
    assert "'NEWCARD' (line 16 of m.bdf)" in read(f"{CUBE}NEWCARD,1\n")[1][0]
    text = CUBE.replace(CELLS, "INCLUDE 'cells'\n")
    assert "after it are skipped" in read(text, {"cells": f"{CELLS}ENDDATA\n"})[1][0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("EGRID,9,,0.,0.,0.", "uses EGRID, at line 16 of m.bdf"),
        ("SELOC,1,1,2,3,4,5,6", "uses SELOC"),
        ("SEBULK,2,MIRROR,1", "uses SEBULK"),
        ("/,5,7", "uses /"),
        ("CPENTCZ,7,1,1,2,3,5,6,7", "has prism cells"),
        ("CNEW,7,1,1,2,3,5", "unknown kind CNEW"),
        ("BEGIN SUPER=2\nCTETRA,7,1,1,2,3,5", "in BEGIN SUPER 2 and outside it"),
        ("BEGIN SUPER=2\nGRID,1,,5.,0.,0.", "anew in BEGIN SUPER 2"),
        ("CTETRA 7 1 1 2 3 5", "out of place"),
        ("CTETRA;7;1;1;2;3;5", "out of place"),
        (f"SPC1,1,123,1\n        {FIXED}", "out of place, at line 17"),
        ("CTETRA,7,1,1,2,,3,5", "lacks a corner"),
        ("CTETRA,7,1,1,2,3,5,4,6,+A", "CTETRA of 6 nodes"),
        ("CTETRA,7,1,1,2,3,5\n4,6,7", "do not continue it"),
        ("CTETRA,7,1,1,2,3,5,4,6\n,7,8,9,10\n=,*1,==", "no single line to copy"),
        ("BEGIN BULK\nGRID,*1,==", "no single line to copy"),
        ("=3", "no rule to repeat"),
        ("=,*1,==\n=99999999", "by replication"),
        ("GRID*,9,,0.,0.,*A", "second line of a GRID"),
        ("GRID,9,,1.2.3", "'1.2.3' where a number should be"),
        ("GRDSET,,4", "coordinate system 4"),
        ("GRID,9,4\nCORD1R,4,9,1,2", "by way of itself"),
        ("GRID,9,4\nCORD2R,4,,0.,0.,0.,0.,0.,1.\n,0.,0.,2.", "lie on one line"),
        ("INCLUDE 'cells", "never closed"),
    ],
)
def test_what_would_be_misread_is_refused(read, text, words):
    with pytest.raises(fm.CaseError) as refusal:
        read(f"{CUBE}{text}\n")
    assert words in str(refusal.value)
