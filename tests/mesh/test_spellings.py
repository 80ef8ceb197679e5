"""One mesh, written in the many ways that each format allows."""

from random import Random

import pytest
from fuzz.meshes import read_here
from support import spellings
from support.spellings import abaqus, medit, nastran, unv, xdmf


def by_number(kind, number):
    return number


@pytest.mark.parametrize("seed", range(50))
@pytest.mark.parametrize(
    ("writer", "label"),
    [
        pytest.param(abaqus, abaqus.label, id="abaqus"),
        pytest.param(medit, by_number, id="medit"),
        pytest.param(nastran, by_number, id="nastran"),
        pytest.param(unv, lambda kind, number: f"pièce {number}", id="unv"),
        pytest.param(xdmf, by_number, id="xdmf"),
    ],
)
def test_every_spelling_gives_the_same_mesh(tmp_path, writer, label, seed):
    random = Random(seed)
    sample = spellings.sample(random)
    data, warnings = read_here(writer.write(tmp_path, sample, random))
    spellings.assert_read(data, sample, label)
    assert not warnings
