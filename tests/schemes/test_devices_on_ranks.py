"""Meshes, walls, operators and PETSc options give on two ranks what they give on one."""

import numpy as np
import pytest
from support import SUPPORT, femaxwell, meshing, problem_of, python

import femaxwell as fm

SCRIPT = SUPPORT / "devices_on_ranks.py"
VOLUMES = {
    "cylinder_tet": 129.230,
    "parallel_plate": 112.5,
    "Feng_FSS_Symmetry": 1_150_000,
    "resonant_box": 1,
    "nested_cubes": 1,
    "gmsh-3d-binary-64": 1,
    "quadratic_sphere_tet": 0.523519,
}


def load(path):
    return problem_of(fm.Case(mesh={"file": path}, time={"step": 1, "end": 1}))


@pytest.mark.slow
def test_generated_meshes_and_dolfinx_meshes(tmp_path):
    meshing.write_msh(tmp_path / "cubes.msh", edit=meshing.invert_every_other_cell)
    meshing.write_msh(
        tmp_path / "ball.msh", meshing.BALL, meshing.invert_every_other_cell, ElementOrder=2
    )
    meshing.write_by_hand(tmp_path / "one_cell.msh", np.eye(4, 3), [(1, 1, 2, 3, 4)])
    assert (
        python(SCRIPT, "generated", tmp_path, ranks=2, seconds=500).stdout.count("all agree") == 2
    )


@pytest.mark.slow
def test_other_projects_meshes_have_their_volumes_and_run_alike(shared):
    paths = [shared / "meshes" / f"{name}.msh" for name in VOLUMES]
    volumes = [load(path).space.volume for path in paths]
    np.testing.assert_allclose(volumes, list(VOLUMES.values()), rtol=2e-6)
    assert python(SCRIPT, "other_projects", *paths, ranks=2).stdout.count("all agree") == 2


def test_other_projects_meshes_of_other_cells_are_refused_or_flat(shared):
    with pytest.raises(fm.CaseError, match="prism cells"):
        load(shared / "meshes" / "cylinder_prism.msh")
    assert load(shared / "meshes" / "annulus.msh").space.dimension == 2


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    "operator", ["matrix-free", pytest.param("assembled", marks=pytest.mark.slow)]
)
def test_two_media_reproduces_its_reference(shared, tmp_path, operator, ranks):
    settings = [f'solver.operator="{operator}"', "ensemble.groups=1", "output.fields_every=0"]
    arguments = [word for setting in settings for word in ("--set", setting)]
    femaxwell("run", shared / "reference/two_media.toml", "-o", tmp_path, *arguments, ranks=ranks)
    found, expected = (
        np.genfromtxt(path, delimiter=",", names=True)
        for path in (tmp_path / "series.csv", shared / "reference/two_media.csv")
    )
    for name in expected.dtype.names:
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-9, err_msg=name)
