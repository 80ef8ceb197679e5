import pytest
from support import meshing
from support.thermal import GUIDE


@pytest.fixture(scope="session")
def meshes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resolvent")
    return {
        "cubes": meshing.write_msh(folder / "cubes.msh"),
        "ball": meshing.write_msh(folder / "ball.msh", meshing.BALL, ElementOrder=2),
        "guide": meshing.write_msh(folder / "guide.msh", GUIDE),
    }
