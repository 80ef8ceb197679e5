"""VTK's integrals over the field files, which are what ParaView's Integrate Variables shows."""

import meshio
import numpy as np
import pytest
import pyvista
from support import small_case

import femaxwell as fm
from femaxwell.schemes.space import Grid
from femaxwell.storage.paraview import write_fields

BOX = [1.0, 0.8, 1.5]
VOLUME = 1.2
STILL = {"time": {"step": 0.05, "end": 0.05}, "noise": None, "solver": None}
VERTICES = np.r_[np.zeros((1, 3)), np.eye(3)]
EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])
QUADRATIC = np.r_[VERTICES, VERTICES[EDGES].mean(axis=1)]


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)


def integrals(file):
    """VTK's integrals, once every cell is known to count positively."""
    mesh = pyvista.read(file)
    assert all(mesh.extract_cells(n).integrate_data()["Volume"] > 0 for n in range(mesh.n_cells))
    return mesh.integrate_data()


def check_linear_field(folder, mesh, volume, centre, **changes):
    """The integral of a linear field is the volume times its value at the centre."""
    case = small_case(**STILL, mesh=mesh, initial={"E": ["x", "1 + y", "3*z - x"]}, **changes)
    fm.run(case, folder)
    found = integrals(folder / "fields/step_0000000.vtu")
    x, y, z = centre
    assert found["Volume"][0] == pytest.approx(volume)
    assert found["E"][0] == pytest.approx(volume * np.array([x, 1 + y, 3 * z - x]))


@pytest.mark.parametrize(
    ("scheme", "cells"),
    [*(({"degree": n}, [2, 1, 1]) for n in (1, 2, 3, 4)), ({"method": "fd"}, [3, 3, 3])],
)
def test_a_grid_integrates_to_its_volume(scheme, cells, tmp_path):
    mesh = {"box": BOX, "cells": cells}
    check_linear_field(tmp_path, mesh, VOLUME, np.divide(BOX, 2), scheme=scheme)


@pytest.mark.parametrize("cell", [[0, 1, 2, 3], [1, 0, 2, 3]])
def test_a_file_of_either_orientation(cell, tmp_path):
    corners = VERTICES * BOX
    meshio.write_points_cells(tmp_path / "one.vtu", corners, [("tetra", [cell])])
    mesh = {"file": str(tmp_path / "one.vtu")}
    check_linear_field(tmp_path / "run", mesh, VOLUME / 6, corners.mean(axis=0))


def test_the_time_average_integrates_to_the_volume(tmp_path):
    fm.run(small_case(mesh={"box": BOX, "cells": [1, 1, 1]}, statistics={"burn_in": 0.1}), tmp_path)
    assert integrals(tmp_path / "stationary.vtu")["Volume"][0] == pytest.approx(VOLUME)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_curved_cell_of_either_orientation(mirror, tmp_path):
    # A shear keeps the volume, also that of the straight pieces over which VTK integrates.
    x, y, z = QUADRATIC.T
    points = np.c_[mirror * x, y, z + 0.5 * x**2]
    meshio.write_points_cells(tmp_path / "one.vtu", points, [("tetra10", [range(10)])])
    case = small_case(**STILL, mesh={"file": str(tmp_path / "one.vtu")}, scheme={"degree": 2})
    fm.run(case, tmp_path / "run")
    found = integrals(tmp_path / "run/fields/step_0000000.vtu")
    assert found["Volume"][0] == pytest.approx(1 / 6)


def test_a_curved_cell_is_not_judged_by_its_vertices(tmp_path):
    x, y, z = QUADRATIC.T
    # The Jacobian is 1 − 4·1.21·xz, which is positive at the centre and in nearly all of the cell.
    points = np.c_[x + 1.1 * z**2, y, z + 1.1 * x**2]
    assert np.linalg.det(points[1:4]) < 0
    write_fields(tmp_path / "u.vtu", Grid(np.array([points, points * [1, -1, 1]]), 71), {})
    first, second = pyvista.read(tmp_path / "u.vtu").cell_connectivity.reshape(2, 10)
    assert first[:4].tolist() == [0, 1, 2, 3] and second[:4].tolist() == [10, 12, 11, 13]
