"""Run under mpirun by test_devices_on_ranks.py: each case on all ranks, against one rank alone."""

import logging
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import femaxwell as fm
from femaxwell.stepping.problem import set_up
from support.devices import assert_same_series, ball, device

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


def tagged_box(comm, ghost_mode=mesh.GhostMode.shared_facet):
    """The unit cube, with its half x > ½ tagged 7 and its faces x = 0 and z = 0 tagged 1 and 2."""
    cube = mesh.create_unit_cube(comm, 2, 2, 2, ghost_mode=ghost_mode)
    cells = mesh.locate_entities(cube, 3, lambda x: x[0] > 0.49)
    faces = mesh.locate_entities_boundary(cube, 2, lambda x: x[0] > -1)
    x, _, z = mesh.compute_midpoints(cube, 2, faces).T
    values = np.select([x < 1e-9, z < 1e-9], [1, 2], 3).astype(np.int32)
    return {
        "mesh": cube,
        "cell_tags": mesh.meshtags(cube, 3, cells, 7),
        "facet_tags": mesh.meshtags(cube, 2, faces, values),
    }


def box_case(**changes):
    tables = {
        "mesh": None,
        "regions": {7: {"permittivity": 4}},
        "boundaries": {"absorbing": [1], "pmc": [2]},
        "source": None,
        # Polynomials are integrated exactly, in whatever order a cell lists its vertices.
        "noise": {
            "multiplicative": {"basis": ["x", "y * z"]},
            "additive": {"E": [1, 0, 2], "basis": ["1 - z"]},
        },
        "probes": {"p": [0.3, 0.4, 0.8]},
    }
    return device(None, **(tables | changes))


def compare(case, expected=None):
    result = fm.run(case)
    assert (result.summary["ranks"], result.summary["groups"]) == (WORLD.size, 1)
    assert result.summary["budget"]["closure"] < 1e-11
    assert_same_series(result.series, expected or fm.run(case, comm=SELF).series)
    return result


def generated(folder):
    cubes = folder / "cubes.msh"
    expected = fm.run(device(cubes), comm=SELF).series
    for petsc in (
        {},
        {"ksp_type": "bcgs"},
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"pc_type": "jacobi"},
    ):
        case = device(cubes, solver={"operator": "assembled", "tolerance": 1e-13, "petsc": petsc})
        assert_same_series(fm.run(case, comm=SELF).series, expected)
        result = compare(case, expected)
        assert (result.summary["iterations"] == 1) == ("lu" in petsc.values())
    compare(device(cubes), expected)
    described = [set_up(device(cubes), comm).space.describe() for comm in (WORLD, SELF)]
    assert described[0] == described[1]

    for operator in ("matrix-free", "assembled"):
        solver = {"operator": operator, "tolerance": 1e-13}
        quiet = {"noise": None, "initial": {"E": ["x < 1", 0, "x < 1"]}, "solver": solver}
        series = compare(device(cubes, boundaries={"pec": ["sheet"]}, **quiet)).series
        assert series["left.Ez"].all() and not series["right.Ez"].any()
        # One rank has no cell at all.
        compare(ball(folder / "one_cell.msh", probes={"p": [0.1, 0.2, 0.3]}, solver=solver))
        compare(ball(folder / "ball.msh", solver=solver))

    expected = fm.run(box_case(ensemble={"samples": 2}), **tagged_box(SELF)).series
    for ghost_mode in (mesh.GhostMode.none, mesh.GhostMode.shared_facet):
        arguments = tagged_box(WORLD, ghost_mode)
        for groups in (1, 2):
            case = box_case(ensemble={"samples": 2, "groups": groups})
            assert_same_series(fm.run(case, **arguments).series, expected)
            state = next(iter(fm.Simulation(case, **arguments)))
            E, _ = state.fields(state.samples[0])
            serves = groups == 1 and ghost_mode == mesh.GhostMode.shared_facet
            assert (E.function_space.mesh is arguments["mesh"]) == serves
            y = E.function_space.tabulate_dof_coordinates()[:, 1]
            np.testing.assert_allclose(E.x.array[::3], y, atol=1e-12)
    case = box_case(ensemble={"samples": 2, "groups": 2})
    assert_same_series(fm.run(case, comm=WORLD, **tagged_box(SELF)).series, expected)


def other_projects(*paths):
    for path in paths:
        case = ball(path, probes={})
        span = np.ptp(set_up(case, WORLD).space.bounds(), axis=0).max()
        compare(ball(path, probes={}, time={"step": span / 100, "end": span / 50}))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    {"generated": generated, "other_projects": other_projects}[sys.argv[1]](
        *map(Path, sys.argv[2:])
    )
    print("all agree")
