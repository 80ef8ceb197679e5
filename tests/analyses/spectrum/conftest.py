import pytest
from support import meshing
from support.thermal import GUIDE

SIX_A_CUBE = "Transfinite Curve{:} = 2; Transfinite Surface{:}; Transfinite Volume{:};\n"


@pytest.fixture(scope="session")
def meshes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resolvent")
    return {
        "cubes": meshing.write_msh(folder / "cubes.msh"),
        "twelve": meshing.write_msh(folder / "twelve.msh", meshing.TWO_CUBES + SIX_A_CUBE),
        "ball": meshing.write_msh(folder / "ball.msh", meshing.BALL, ElementOrder=2),
        "guide": meshing.write_msh(folder / "guide.msh", GUIDE),
    }
