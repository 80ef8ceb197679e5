"""Universal files: every dataset is read, harmless, or named."""

from functools import partial

import numpy as np
import pytest
from support.meshing import area, volume
from support.spellings.unv import dataset, lines, system

import femaxwell as fm

# A cell of volume 1/6 above the plane z = 0, and one of 2/6 below it.
POINTS = ["0 0 0", "1 0 0", "0 1 0", "0 0 1", "0 0 -2"]
NODES = dataset(2411, *(f"{n} 1 1 11\n{point}" for n, point in enumerate(POINTS, 1)))
CELLS = NODES + dataset(2412, "1 111 1 1 7 4", "1 2 3 4", "2 111 1 1 7 4", "1 2 3 5")


@pytest.fixture
def read(read_text):
    return partial(read_text, "m.unv")


def group(count, *members):
    numbers = [n for member in members for n in (8, member, 0, 0)]
    return dataset(2477, *lines([4, 0, 0, 0, 0, 0, 0, count]), "glass", *lines(numbers))


def test_old_elements_rigid_links_and_cubic_triangles(read):
    old = dataset(780, "1 111 1 1 1 1 7 4", "1 2 3 4", "2 21 1 1 1 1 7 2", "0 1 1 1 1", "1 2")
    new = dataset(2412, "3 122 1 1 7 2", "1 2", "4 93 1 1 7 9", "1 5 5 2 5 5 4 5", "5")
    data, warnings = read(NODES.replace("2411", "781") + old + new + group(3, 1, 3, 4))
    np.testing.assert_allclose([volume(data), volume(data, 4), area(data, 4)], [1 / 6, 1 / 6, 0.5])
    assert not warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CELLS + dataset(2412, "3 114 1 1 7 5", "1 2 3 4 5"), "has pyramid cells"),
        (CELLS + dataset(780, "3 103 1 1 1 1 7 6", "1 2 3 4 5 1"), "has prism cells"),
        (CELLS + dataset(71, "3 19 115 1 1 7 8", "1 2 3 4 5 1 2 3"), "has hexahedron cells"),
        (CELLS + dataset(2412, "3 91 1 1 7 2", "1 2"), "element 3 in its dataset 2412"),
        (CELLS + dataset(2412, "3 111 1 1 7 4", "1 2"), "element 3 in its dataset 2412"),
        (CELLS + dataset(2412, "3 111"), "element 3 in its dataset 2412"),
        (CELLS.replace("0 0 -2", "0 -2"), "7 numbers of a node in its dataset 2411"),
        (CELLS.replace("-2", "-2,0"), "'-2,0' in its dataset 2411"),
        (CELLS + group(3, 1, 2), "as many as it announces, near 'glass'"),
        (CELLS + group(1, 1, 2), "as many as it announces, near 'glass'"),
        (CELLS + group(2, 1, 1, 2), "as many as it announces"),
        (CELLS + group(1, 1).replace("    -1\n", ""), "outside any dataset, in line 22"),
        (CELLS + group(1, 1)[:-7], "truncated"),
        (CELLS + dataset("2412b 1 2 0 4", "abcd"), "dataset 2412 in binary"),
        (NODES + dataset(9999, "1 2"), r"cannot read \(9999\)"),
        (system(18, 1, shift=2) + CELLS.replace("2411", "781"), "local coordinate system 1"),
        (system(2420, 1, kind=1) + CELLS.replace("2411", "15"), "local coordinate system 1"),
        (dataset(164, "1", "1.0") + CELLS + dataset(164, "5", "1.0D3") + NODES, "several units"),
    ],
    ids=lambda text: text[-24:],
)
def test_what_would_be_misread_is_refused(read, text, words):
    with pytest.raises(fm.CaseError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        (dataset(9999, "1 2"), "ignores: 9999"),
        (dataset(2412, "3 94 1 1 7 4", "1 2 3 4"), "quadrilaterals"),
        (system(2420, 1, shift=2), "local coordinate system (1)"),
    ],
    ids=["dataset", "quadrilateral", "system"],
)
def test_what_is_left_out_is_named(read, addition, words):
    data, (warning,) = read(CELLS + addition)
    assert words in warning and data.fingerprint() == read(CELLS)[0].fingerprint()
