"""The divergence law of ``study structure`` holds to round-off, and only with the true flux."""

import pytest
import support
import ufl
from support import BOTH_NOISES, meshing, small_case
from support.stacks import real_device
from support.waves import euler

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.case.time import INTEGRATORS
from femaxwell.schemes.dg import forms
from femaxwell.schemes.fd import system

GENERAL = {
    "time": {"step": 0.1, "end": 0.3},
    "medium": {"damping": "1 + x"},
    "initial": {"E": ["x * y", "sin(3*y)", 1], "H": ["y", "y * y", "x"]},
    "source": {"J": ["x * t", 0, 0]},
    "drift": {"E": ["-Ex^3", 0, 0]},
    "noise": BOTH_NOISES | {"ito": {"H": ["Hy", 0, 0], "modes": 2}},
    "ensemble": {"samples": 2},
}
SQUARE = {"mesh": {"box": [1, 1], "cells": [3, 3]}}
BOX_SCHEME = SQUARE | {"scheme": {"method": "fd"}}


def residual(case, **options):
    return fm.study("structure", case, **options).summary["divergence_residual"]


@pytest.mark.parametrize("integrator", [*INTEGRATORS, euler])
@pytest.mark.parametrize(
    "space",
    [SQUARE | {"boundaries": {"periodic": ["y"], "pmc": ["xmin"]}}, BOX_SCHEME],
    ids=["dg", "fd"],
)
def test_it_holds_for_every_integrator_with_every_part_of_the_equation(space, integrator):
    summary = fm.study("structure", small_case(**GENERAL | space), integrator=integrator).summary
    assert 0 < summary["divergence_residual"] <= summary["residual"] < 1e-11
    assert ("energy_residual" in summary) == (integrator == "midpoint")
    assert "symplectic_residual" not in summary


def test_it_holds_beside_lossy_materials_and_walls_and_in_si(tmp_path):
    device = real_device(meshing.write_msh(tmp_path / "cubes.msh"))
    assert 0 < residual(revise(device, {"time.end": 2 * device.time.step})) < 1e-11
    mesh, time = SQUARE["mesh"] | {"unit": "mm"}, {"step": 1e-13, "end": 2e-13}
    case = small_case(mesh=mesh, time=time, medium={"permittivity": 3}, initial=GENERAL["initial"])
    assert 0 < residual(case) < 1e-11


def test_where_every_cell_conducts_it_is_that_of_h_alone():
    case = small_case(**SQUARE, medium={"conductivity": 1}, initial=GENERAL["initial"])
    assert 0 < residual(case) < 1e-11


def test_without_any_law_the_study_is_refused(monkeypatch):
    monkeypatch.setattr("femaxwell.analyses.studies.structure.charges_of", lambda problem: None)
    assert "divergence_residual" not in fm.study("structure", small_case(**SQUARE)).summary
    with pytest.raises(fm.CaseError, match=r"time\.integrator: has only the divergence law"):
        fm.study("structure", small_case(**SQUARE), integrator="euler")


def test_it_fails_with_a_flux_that_also_damps_the_normal_jump(monkeypatch):
    upwind = forms.flux_term

    def lax_friedrichs(inside, outside, n, alpha, test):
        normal = ufl.dot(n, outside.E - inside.E) * ufl.dot(n, forms.split(test)[0])
        return upwind(inside, outside, n, alpha, test) + normal / 2

    case = small_case(**GENERAL | SQUARE, solver={"operator": "assembled", "tolerance": 1e-12})
    assert residual(case) < 1e-11
    monkeypatch.setattr(forms, "flux_term", lax_friedrichs)
    assert residual(case) > 1e-3


def test_it_fails_with_differences_that_are_no_curl(monkeypatch):
    symbols = system._symbols
    monkeypatch.setattr(system, "_symbols", lambda a: symbols(a * [[1], [1.1], [1]]))
    assert residual(small_case(**GENERAL | BOX_SCHEME)) > 1e-4


@pytest.mark.slow
def test_it_holds_on_ranks_that_share_the_potentials():
    script = """
import femaxwell as fm
from support import small_case
case = small_case(scheme={"degree": 2}, ensemble={"samples": 2, "groups": 1})
assert 0 < fm.study("structure", case).summary["divergence_residual"] < 1e-11
"""
    support.python("-c", script, ranks=3)
