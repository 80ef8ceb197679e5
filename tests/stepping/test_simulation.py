"""The Python interface: loops of one's own, callables and DOLFINx meshes."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import geometry, mesh
from support import small_case
from support.devices import assert_same_series
from support.devices_on_ranks import box_case, tagged_box

import femaxwell as fm


def value_at(function, point):
    domain, points = function.function_space.mesh, np.array([point])
    near = geometry.compute_collisions_points(geometry.bb_tree(domain, 3), points)
    return function.eval(
        points, geometry.compute_colliding_cells(domain, near, points).links(0)[:1]
    )


def test_fields_are_those_that_the_probes_see_in_si_units():
    point = [0.3, 0.4, 0.85]
    case = small_case(
        mesh={"box": [1, 1, 1], "cells": [2, 2, 2], "unit": "mm"},
        time={"step": 1e-13, "end": 3e-13},
        medium={"permittivity": 4, "permeability": 2},
        initial={"E": ["x", "2 * y", 1], "H": [0, "z / 100", 0]},
        noise={"additive": {"E": [1e6, 0, 0], "modes": 1}},
        ensemble={"samples": 4},
        probes={"p": point},
    )
    values = np.array(
        [
            [np.r_[*(value_at(f, point) for f in state.fields(sample))] for sample in state.samples]
            for state in fm.Simulation(case)
        ]
    )
    np.testing.assert_allclose(values[0], [[0.3, 0.8, 1, 0, 0.0085, 0]] * 4, atol=1e-12)
    series = fm.run(case).series
    probed = np.array([series[f"p.{field}{axis}"] for field in "EH" for axis in "xyz"])
    np.testing.assert_allclose(values.mean(axis=1), probed.T, atol=1e-12)
    assert values[-1, :, 0].std() > 0.1


def test_a_state_lasts_one_step_and_a_loop_starts_again():
    simulation = fm.Simulation(small_case(time={"step": 0.1, "end": 0.2}))
    states = list(simulation)
    assert [(state.step, state.t) for state in states] == [(0, 0), (1, 0.1), (2, 0.2)]
    with pytest.raises(RuntimeError, match="moved on"):
        states[0].fields(0)
    with pytest.raises(IndexError, match="not 1"):
        states[-1].fields(1)
    first = states[-1].fields(0)[0].x.array
    *_, last = simulation
    np.testing.assert_allclose(last.fields(0)[0].x.array, first, atol=1e-11)
    with pytest.raises(RuntimeError, match="another loop"):
        list(zip(simulation, simulation, strict=True))


def test_callables_stand_for_formulas():
    written = small_case(
        medium={"damping": "1 + x"},
        initial={"E": ["x * y", 0, "z"]},
        source={"J": [0, "y * t", "x * t"]},
        noise={"multiplicative": {"basis": ["x", "y"], "eigenvalues": "1 / i"}},
    )
    called = small_case(
        medium={"damping": lambda x, y, z: 1 + x},
        initial={"E": [lambda x: x[0] * x[1], lambda x: 0, "z"]},
        source={"J": [0, lambda x, y, z, t: y * t, lambda x, t: x[0] * t]},
        noise={
            "multiplicative": {"basis": [lambda x: x[0], "y"], "eigenvalues": lambda i, j, k: 1 / i}
        },
    )
    assert_same_series(fm.run(called).series, fm.run(written).series, 1e-12)


def test_a_dolfinx_mesh_gives_the_result_of_the_same_box():
    arguments = tagged_box(MPI.COMM_WORLD)
    case = box_case(regions=None, medium={"permittivity": 2})
    own = box_case(
        mesh={"box": [1, 1, 1], "cells": [2, 2, 2]},
        regions=None,
        medium={"permittivity": 2},
        boundaries={"absorbing": ["xmin"], "pmc": ["zmin"]},
    )
    assert_same_series(fm.run(case, **arguments).series, fm.run(own).series)


def test_tags_select_materials_and_fields_live_on_the_users_mesh(tmp_path):
    arguments = tagged_box(MPI.COMM_WORLD)
    case = box_case(initial={"E": [1, 0, 0]})
    assert fm.run(case, tmp_path / "out", **arguments).series["energy"][0] == pytest.approx(1.25)
    E, _ = next(iter(fm.Simulation(case, **arguments))).fields(0)
    assert E.function_space.mesh is arguments["mesh"]


def test_meshes_and_tags_that_cannot_serve_are_refused():
    comm, good = MPI.COMM_WORLD, tagged_box(MPI.COMM_WORLD)
    refused = {
        "hexahedron": {"mesh": mesh.create_unit_cube(comm, 1, 1, 1, mesh.CellType.hexahedron)},
        "quadrilateral": {"mesh": mesh.create_unit_square(comm, 1, 1, mesh.CellType.quadrilateral)},
        "float32": {"mesh": mesh.create_unit_cube(comm, 1, 1, 1, dtype=np.float32)},
        "not a str": {"mesh": "cavity.msh"},
        "mesh: is missing": {"cell_tags": good["cell_tags"]},
        "cell_tags: must be": good | {"cell_tags": good["facet_tags"]},
        "of this mesh's": good | {"mesh": mesh.create_unit_cube(comm, 1, 1, 1)},
        "no volume '7'": good | {"cell_tags": None},
    }
    for words, arguments in refused.items():
        with pytest.raises(fm.CaseError, match=words):
            fm.Simulation(box_case(), **arguments)
    with pytest.raises(fm.CaseError, match="given twice"):
        fm.Simulation(small_case(), **good)
