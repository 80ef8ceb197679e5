"""The direct solver on the faces, and the choice between it and the sweeps."""

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SUPPORT, problem_of, python, small_case, solver_of
from support.direct import case_of, distance_from_sweeps

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.runtime import memory
from femaxwell.schemes.dg import cell_factors
from femaxwell.solvers.direct.cholesky import Cholesky, Dissection
from femaxwell.solvers.direct.panels import Arithmetic
from femaxwell.solvers.direct.tree import Tree

slow = pytest.mark.slow
NAMES = ["line", "ring", "one cell", "square", "rods", "cube", "torus", "ball"]
LONG_STEPS = {"time": {"step": 50, "end": 5000}, "noise": None, "medium": None}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 25), st.integers(0, 60), st.integers(0, 2**32))
def test_the_factor_solves_any_sum_of_positive_elements(elements, faces, seed):
    """The graphs have loops, repeated faces, lone elements and several pieces."""
    random = np.random.default_rng(seed)
    pairs, sizes = random.integers(elements, size=(faces, 2)), random.integers(1, 14, faces)
    tree = Tree(pairs, sizes, elements)
    whole, parts = np.zeros((tree.unknowns,) * 2), []
    for element in (element for front in tree.fronts for element in front.elements):
        rows = tree.rows(np.flatnonzero((pairs == element).any(axis=1)))
        root = random.standard_normal((len(rows), len(rows)))
        parts.append((rows.astype(np.int32), root @ root.T + np.eye(len(rows))))
        whole[np.ix_(rows, rows)] += parts[-1][1]
    dissection = Dissection(MPI.COMM_SELF, tree, np.arange(faces))
    factor = Cholesky(dissection, iter(parts), Arithmetic(4, np.float64))
    expected = random.standard_normal((tree.unknowns, 4))
    x = whole @ expected
    factor.solve(x)
    np.testing.assert_allclose(x, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "degree"),
    [
        pytest.param(name, degree, marks=() if degree == 1 else slow)
        for name in NAMES
        for degree in (1, 2, 3, 4)
        if (name, degree) != ("ball", 4)
    ],
)
def test_the_direct_step_is_the_sweeps_own(tmp_path, name, degree):
    distance, solver = distance_from_sweeps(case_of(name, tmp_path, degree))
    # Refinement would hide a factor that is only nearly right.
    assert distance < 1e-10 and solver.iterations <= 4


@pytest.mark.parametrize(
    ("ranks", "arguments"),
    [
        (2, ["1", "ring", "rods", "cube"]),
        pytest.param(2, ["12", *NAMES], marks=slow),
        pytest.param(3, ["12", *NAMES], marks=slow),
    ],
)
def test_it_is_so_on_any_ranks(tmp_path, ranks, arguments):
    done = python(SUPPORT / "direct.py", tmp_path, *arguments, ranks=ranks)
    assert done.stdout.count("all agree") == ranks, done.stderr


@pytest.mark.parametrize("samples", [1, 16])
def test_refinement_takes_in_a_weak_multiplicative_noise(tmp_path, samples):
    assert distance_from_sweeps(case_of("cube", tmp_path, samples=samples), 1e-3)[0] < 1e-10


def test_another_flux_takes_a_factor_on_the_cells_and_says_so(tmp_path, monkeypatch):
    case = case_of("cube", tmp_path, scheme={"upwind": 0.5})
    if cell_factors.is_possible(problem_of(case).space):
        distance, solver = distance_from_sweeps(case)
        assert distance < 1e-10 and "not fully upwind" in solver.plan.description
    monkeypatch.setattr(cell_factors, "is_possible", lambda _: False)
    assert "needs a PETSc with MUMPS" in problem_of(case).plan.description


def test_the_choice_follows_the_step_and_the_noise():
    methods = [
        problem_of(small_case(mesh={"box": [1, 1, 1], "cells": [4, 4, 4]}, **changes)).plan.method
        for changes in ({"noise": None}, LONG_STEPS, {"time": LONG_STEPS["time"]})
    ]
    assert methods == ["sweeps", "direct", "sweeps"]


def test_a_factor_that_would_not_fit_is_never_started(monkeypatch):
    problem, forced = (
        problem_of(small_case(**LONG_STEPS, solver={"method": method}))
        for method in ("auto", "direct")
    )
    monkeypatch.setattr(memory, "available", lambda _: problem.memory + 1e5)
    assert problem.plan.factorise is None and "a factor would need" in problem.plan.description
    with pytest.raises(fm.CaseError, match=r"solver.method.*a factor would need.*auto"):
        solver_of(forced)


def test_a_run_goes_on_with_the_other_method(tmp_path):
    noise = {"additive": {"E": [1, 1, 1], "modes": 2}, "thermal": {"temperature": 0.1}}
    case = small_case(noise=noise, ensemble={"samples": 3})
    fm.run(revise(case, {"solver.method": "sweeps", "time.end": 0.25}), tmp_path)
    resumed = fm.run(revise(case, {"solver.method": "direct"}), tmp_path, resume=True)
    assert resumed.summary["solver"] == "direct" and resumed.summary["budget"]["closure"] < 1e-10
    np.testing.assert_allclose(resumed.series["energy"], fm.run(case).series["energy"], rtol=1e-10)


@pytest.mark.parametrize(
    "changes",
    [
        {"solver": {"method": "direct", "operator": "assembled"}},
        {"solver": {"method": "sweeps", "petsc": {"ksp_type": "bcgs"}}},
        {"solver": {"method": "direct"}, "scheme": {"method": "fd"}},
        {"solver": {"method": "direct"}, "noise": {"multiplicative": {"strength": 9}}},
    ],
)
def test_a_method_that_cannot_be_had_is_refused(changes):
    with pytest.raises(fm.CaseError, match=r"solver\.method"):
        fm.run(small_case(mesh={"box": [1, 1, 1], "cells": [3, 1, 1]}, **changes))
