"""``study weak`` against exact moments, and the errors that it states for its orders."""

import math

import numpy as np
import pytest
import support
from support.waves import BOX_SCHEME, UNIFORM, euler, growing, ring

import femaxwell as fm
from femaxwell.analyses.studies.estimates import mean, root_mean
from femaxwell.analyses.studies.orders import limiting_order
from femaxwell.case import revise

STRENGTH = 0.3


def test_eulers_weak_errors_are_those_of_its_own_recursion_and_have_order_one():
    case = growing(STRENGTH, ensemble={"samples": 2048}, solver=None)
    result = fm.study("weak", case, integrator="euler", levels=[1, 2, 4, 16])
    table, summary = result.table, result.summary

    def energy(dt):
        return np.pi * ((1 + STRENGTH**2 * dt) / (1 + dt**2)) ** (1 / dt)

    assert np.all(
        abs(table["error"] - energy(table["step"]) + energy(1 / 128)) < 4 * table["error_stderr"]
    )
    # Independent levels would scatter as the reference's own mean does.
    assert table["error_stderr"].max() < summary["orders"]["energy"]["mean_stderr"] / 3
    assert abs(summary["order"] - 1) < summary["order_stderr"] < 0.15
    assert summary["samples_needed"] is None and not summary["warnings"]
    np.testing.assert_allclose(
        table["order"][1:], np.log2(table["error"][:-1] / table["error"][1:])
    )


def test_a_hidden_error_gets_no_order_but_the_samples_that_show_it(caplog):
    case = growing(0.7, ensemble={"samples": 24}, solver=None, **BOX_SCHEME)
    result = fm.study("weak", case, integrator=euler, levels=[1, 2, 4, 16])
    (record,) = caplog.records
    assert result.summary["order"] is None and np.isnan(result.table["order"]).all()
    assert f"at least {result.summary['samples_needed']:,} samples" in record.message
    cured = revise(case, record.diagnostic.cure.settings)
    assert fm.study("weak", cured, integrator=euler, levels=[1, 2, 4, 16]).summary["order"] > 0.5


def test_an_energy_that_is_kept_exactly_has_no_order_and_asks_for_no_samples():
    case = ring(noise={"multiplicative": UNIFORM}, ensemble={"samples": 512}, **BOX_SCHEME)
    observables = {"turn": lambda E, H: (E[:, 2] ** 2).mean()}
    summary = fm.study("weak", case, levels=2, observables=observables).summary
    assert summary["order"] is None and summary["orders"]["energy"]["samples_needed"] is None
    assert "within reach of the solver" in summary["warnings"][0]
    assert summary["orders"]["turn"]["mean"] > 0


def test_a_power_is_taken_at_the_end_so_that_the_midpoint_rule_keeps_its_order_two():
    tables = {"boundaries": {"absorbing": ["xmin", "xmax"]}, "time": {"step": 0.05, "end": 1}}
    case = ring(monitors={"out": {"power_through": "xmax"}}, **tables)
    out = fm.study("weak", case, levels=[1, 2, 4, 8]).summary["orders"]["out"]
    assert out["mean"] == pytest.approx(math.sin(1) ** 2, rel=0.02)
    assert abs(out["order"] - 2) < 0.05
    warm = revise(case, {"noise.thermal.temperature": 1})
    with pytest.raises(fm.CaseError, match=r"monitors\.out: is a power beside a warm wall"):
        fm.study("weak", warm)


def test_an_error_that_changes_its_sign_gets_no_order():
    def bent(equation, u):
        return u * (1 + equation.dt**2 * (equation.dt - 0.05))

    summary = fm.study("weak", ring(**BOX_SCHEME), integrator=bent).summary
    assert summary["order"] is None and "changes its sign" in summary["warnings"][0]


@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_the_stated_error_of_an_order_holds_it_over_many_seeds(kind):
    """On Euler's steps for du = iu dt + u dW/2."""
    factors, random, misses = np.array([1, 2, 4, 8, 32]), np.random.default_rng(0), []
    for _ in range(20):
        dW = random.standard_normal((256, 1000)) / 16
        steps = ((1 + dW.reshape(8 * f, -1, 1000).sum(1) / 2) / (1 - 1j / (8 * f)) for f in factors)
        u, sizes = np.array([each.prod(axis=0) for each in steps]), 1 / (8 * factors)
        if kind == "weak":
            found = limiting_order(sizes[:-1], abs(u[:-1]) ** 2 - abs(u[-1]) ** 2, mean, sizes[-1])
        else:
            exact = np.exp(1j + dW.sum(axis=0) / 2 - 1 / 8)
            found = limiting_order(sizes, abs(u - exact) ** 2, root_mean)
        misses.append(abs(found[0] - (1 if kind == "weak" else 0.5)) / found[1])
    # Neither too bold nor too wide.
    assert np.mean(np.less(misses, 2)) >= 0.9 and np.median(misses) > 0.2


def test_the_fit_allows_for_the_reference():
    sizes = np.array([8.0, 4, 2])
    order, stderr = limiting_order(sizes, -3 * (sizes[:, None] ** 1.5 - 1), mean, reference=1)
    assert order == pytest.approx(1.5) and stderr < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("groups", [1, 2])
def test_two_ranks_find_the_same(groups):
    script = f"""
import numpy as np, ufl, femaxwell as fm
from mpi4py import MPI
from support.waves import growing

def tables(kind, comm, groups):
    case = growing(ensemble={{"samples": 20, "groups": groups}})
    observables = {{"a": lambda E, H, t: t * E[2] ** 2 * ufl.dx, "b": lambda E, H: E.x.array.max()}}
    options = {{"levels": 2, "observables": observables, "integrator": "euler", "comm": comm}}
    return fm.study(kind, case, **options).table

for kind in ("weak", "time", "space"):
    alone, both = tables(kind, MPI.COMM_SELF, 1), tables(kind, MPI.COMM_WORLD, {groups})
    for name in alone:
        np.testing.assert_allclose(both[name], alone[name], rtol=1e-6, err_msg=name)
"""
    support.python("-c", script, ranks=2)
