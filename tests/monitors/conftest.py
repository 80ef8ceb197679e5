import pytest
from support import meshing


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    path = tmp_path_factory.mktemp("cubes") / "m.msh"
    return meshing.write_msh(path, edit=meshing.invert_every_other_cell)
