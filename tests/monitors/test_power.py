"""Powers and energies in parts of the mesh, against the energy's balance and Fresnel's laws."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support import ROOT, SUPPORT, meshing, problem_of, python
from support.devices import EPSILON_0, GLASS, MU_0, ball, device
from support.monitored import monitored

import femaxwell as fm
from femaxwell.schemes.dg.forms import split
from femaxwell.schemes.dg.jit import compile_form
from femaxwell.schemes.dg.space import assign
from femaxwell.stepping.ensemble import Ensemble

# A ball that is cut out of a larger one, both curved.
NESTED = """
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 0.4};
Sphere(2) = {0, 0, 0, 1};
BooleanFragments{ Volume{1, 2}; Delete; }{}
Physical Volume("core") = {1};
Physical Volume("coat") = {2};
Physical Surface("skin") = Boundary{ Volume{1}; };
Physical Surface("shell") = CombinedBoundary{ Volume{1, 2}; };
Mesh.MeshSizeMin = 0.55;
Mesh.MeshSizeMax = 0.55;
"""


@pytest.fixture(scope="module")
def nested(tmp_path_factory):
    return meshing.write_msh(tmp_path_factory.mktemp("nested") / "m.msh", NESTED, ElementOrder=2)


def loss_in(problem, volume):
    """The power that conductivity and the flux take within a volume, as a function of v."""
    space, forms = problem.space, problem.space.forms()
    v, inside = fem.Function(forms.vector_space), fem.Function(forms.epsilon.function_space)
    inside.x.array[inside.function_space.dofmap.list[:, 0]] = space.domain.in_volume(volume)
    kappa = inside.copy()
    kappa.x.array[inside.function_space.dofmap.list[:, 0]] *= space.domain.conductivity
    loss = (
        kappa
        / (space.units.epsilon_0 * space.units.speed)
        * ufl.dot(split(v)[0], split(v)[0])
        * forms.dx
    )
    for side in forms.sides:
        a, b, n, alpha = forms._face(v, side)
        to_E = ((b.E - a.E) / b.Z + alpha * ufl.cross(n, b.H - a.H)) / (1 / a.Z + 1 / b.Z)
        to_H = (b.Z * (b.H - a.H) - alpha * ufl.cross(n, b.E - a.E)) / (a.Z + b.Z)
        loss -= side.inside(inside) * ufl.dot(n, ufl.cross(to_E, to_H)) * side.measure
    compiled = compile_form(space.comm, loss)

    def power(midpoint):
        assign(v, space.nodal_values() @ midpoint[..., 0] / space.relative_scale())
        return fem.assemble_scalar(compiled)

    return power


@pytest.mark.parametrize(
    ("mesh", "volume", "scheme"),
    [
        ("cubes", GLASS, {"degree": 2}),
        ("cubes", "air", {"degree": 2, "upwind": 0.3}),
        ("nested", "coat", {"upwind": 0.6}),
    ],
)
def test_what_leaves_a_volume_or_is_lost_in_it_is_what_it_no_longer_holds(
    request, mesh, volume, scheme
):
    tables = {
        "scheme": scheme,
        "medium": {"conductivity": 0.2},
        "noise": {"multiplicative": {"modes": 2}},
        "source": None,
        "monitors": {"out": {"power_out_of": volume}, "in": {"energy_in": volume}},
        "probes": {},
    }
    if mesh == "nested":
        tables["regions"] = {"core": {"permittivity": 3, "permeability": 2}}
        tables["boundaries"] = {"absorbing": ["shell"]}
    problem = problem_of(device(request.getfixturevalue(mesh), **tables))
    ensemble, loss, rows = Ensemble(problem), loss_in(problem, volume), []

    def observe(batch):
        read = [monitor.read(batch).values.item() for monitor in list(problem.monitors)[1:]]
        rows.append([*read, 0 if batch.midpoint is None else loss(batch.midpoint)])

    ensemble.show(observe)
    list(ensemble.march(observe=observe))
    out, held, lost = np.transpose(rows)
    assert out[0] == 0 and min(np.abs(out[1:]).max(), lost[1]) > 0.01 * held[0]
    np.testing.assert_allclose(np.diff(held), -0.1 * (out + lost)[1:], 0, 1e-12 * held[0])


def test_what_leaves_one_volume_enters_the_next(cubes):
    monitors = {
        "air": {"power_out_of": "air"},
        "glass": {"power_out_of": GLASS},
        "all": {"power_out_of": 9},
        "inlet": {"power_through": "inlet"},
        "inwards": {"power_through": ["inlet"], "direction": [1, 0, 0]},
        "forth": {"power_through": "sheet", "direction": [1e-9, 1e-9, 0]},
        "back": {"power_through": 4, "direction": [-1, 0, 0]},
        "whole": {"energy_in": 9},
    }
    series = fm.run(device(cubes, monitors=monitors)).series
    assert list(series)[-len(monitors) :] == list(monitors)
    assert series["inlet"][1:].min() > 0.01 and np.abs(series["forth"][1:]).min() > 0.001
    for found, expected in [
        (series["air"], series["inlet"] + series["forth"]),
        (series["glass"], series["back"]),
        (series["back"], -series["forth"]),
        (series["all"], series["inlet"]),
        (series["inwards"], -series["inlet"]),
        (series["whole"], series["energy"]),
    ]:
        np.testing.assert_allclose(found, expected, 0, 1e-13 * series["energy"].max())


def test_a_plane_wave_in_si_units_carries_the_watts_of_poyntings_vector():
    Z, dt = np.sqrt(MU_0 / EPSILON_0), 1e-12
    case = fm.Case(
        mesh={"box": [2, 3, 40], "cells": [1, 1, 8], "unit": "mm"},
        time={"step": dt, "end": dt},
        boundaries={"pmc": ["ymin", "ymax"], "absorbing": ["zmin", "zmax"]},
        initial={"E": [5, 0, 0], "H": [0, 5 / Z, 0]},
        monitors={"far": {"power_through": "zmax"}},
    )
    assert fm.run(case).series["far"][1] == pytest.approx(5**2 / Z * 2e-3 * 3e-3, rel=1e-7)


def test_a_pulse_on_a_lossy_slab_gives_fresnels_reflectance_and_transmittance():
    pulse, frequencies = "exp(-((z + 1.35) / 0.4)^2)", np.linspace(0.05, 0.6, 12)
    tables = {
        "mesh": {"file": ROOT / "meshes/slab.geo"},
        "scheme": {"degree": 3},
        "time": {"step": 0.1, "end": 14},
        "boundaries": {"absorbing": ["near", "far"], "pmc": ["sides"]},
        "initial": {"E": [pulse, 0, 0], "H": [0, pulse, 0]},
        "monitors": {name: {"power_through": name} for name in ("near", "far")},
        "statistics": {"frequencies": {"from": 0.05, "to": 0.6, "count": 12}},
    }
    empty = fm.run(fm.Case(**tables))
    slab = fm.run(fm.Case(**tables, regions={"slab": {"permittivity": 4, "conductivity": 1}}))
    assert not empty.summary["warnings"] and not slab.summary["warnings"]
    assert slab.spectrum["frequency"] == pytest.approx(frequencies)
    assert not slab.spectrum_stderr["far"].any()

    n = np.sqrt(4 + 1j / (2 * np.pi * frequencies))
    r, turn = (1 - n) / (1 + n), np.exp(1j * np.pi * frequencies * n)
    reflected, transmitted = np.array([r * (1 - turn**2), (1 - r**2) * turn]) / (
        1 - (r * turn) ** 2
    )
    for name, amplitude in (("near", reflected), ("far", transmitted)):
        found = slab.spectrum[name] / empty.spectrum["far"]
        assert found == pytest.approx(np.abs(amplitude) ** 2, rel=0.01)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_ranks_operators_and_resuming_change_nothing(cubes, ranks):
    python(SUPPORT / "monitored.py", cubes, ranks=ranks)


@pytest.mark.parametrize(
    ("monitor", "key", "words"),
    [
        ({}, "", "exactly one of the keys power_through, power_out_of, energy_in"),
        ({"energy_in": 1, "power_out_of": 1}, "", "exactly one"),
        ({"energy_in": 1, "direction": [1, 0, 0]}, ".direction", "only for power_through"),
        ({"power_through": 4, "direction": [0, 0, 0]}, ".direction", "is zero"),
        ({"energy_in": "inlet"}, ".energy_in", r"no volume 'inlet'.*air \(1\)"),
        ({"power_through": "air"}, ".power_through", r"no surface 'air'.*inlet \(1\)"),
        ({"power_through": "sheet"}, ".power_through", "inside the mesh.*direction ="),
        ({"power_through": "sheet", "direction": [0, 1, 0]}, ".power_through", "must cross"),
    ],
)
def test_a_bad_monitor_is_refused_by_name(cubes, monitor, key, words):
    with pytest.raises(fm.CaseError, match=words) as refusal:
        problem_of(device(cubes, monitors={"m": monitor}))
    assert refusal.value.key == f"monitors.m{key}"


def test_no_direction_crosses_a_closed_surface(nested):
    with pytest.raises(fm.CaseError, match="if it is closed, use power_out_of"):
        problem_of(ball(nested, monitors={"m": {"power_through": "skin", "direction": [3, 1, 2]}}))


@pytest.mark.parametrize("name", ["t", "energy_stderr", "frequency", "left.Ez"])
def test_a_monitor_cannot_take_the_name_of_another_column(cubes, name):
    with pytest.raises(fm.CaseError, match="name of another column"):
        device(cubes, monitors={name: {"energy_in": 1}})


def test_a_monitor_on_a_mirror_says_that_it_is_zero(cubes):
    result = fm.run(monitored(cubes, monitors={"m": {"power_through": "floor"}}))
    assert not result.series["m"].any() and not result.spectrum["m"].any()
    assert any("monitors.m is always zero" in text for text in result.summary["warnings"])
