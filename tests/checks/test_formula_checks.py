"""The checks before the first step: formulas in space, the source in time, and conductors."""

import ast
import math
import re

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_unit_cube, locate_entities, meshtags
from hypothesis import given, settings
from hypothesis import strategies as st
from support import problem_of, warnings_of

import femaxwell as fm
from femaxwell.case.formula import FUNCTIONS, Formula
from femaxwell.checks.a_priori import intervals, projection
from femaxwell.checks.a_priori.sampling import Component
from femaxwell.checks.a_priori.waveform import source_waveform
from femaxwell.schemes.dg.user_mesh import UserMesh

CUBE = {"mesh": {"box": [1, 1, 1], "cells": [4, 4, 4]}, "time": {"step": 0.05, "end": 2}}
MODE = "sin(pi*x) * sin(pi*y)"


def grid(*cells):
    return {"mesh": {"box": [1, 1, 1], "cells": list(cells)}, "scheme": {"method": "fd"}}


def current(formula):
    return {"source": {"J": [0, 0, formula]}}


def wire(radius):
    return f"(hypot(x - 0.5, y - 0.5) < {radius}) / (pi * {radius}^2)"


def warnings(**tables):
    return " ".join(warnings_of(problem_of(fm.Case(**CUBE | tables))))


def number(pattern, text):
    return float(
        re.search(pattern.replace("#", r"(\d[\d.]*(?:e[-+]\d+)?)"), text).group(1).strip(".")
    )


def extended(parts):
    calls = [
        st.tuples(*[parts] * f.nin).map(lambda terms, name=name: f"{name}({', '.join(terms)})")
        for name, f in FUNCTIONS.items()
    ]
    signs = st.sampled_from(["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!="])
    operations = st.tuples(parts, signs, parts).map(lambda terms: "(({}) {} ({}))".format(*terms))
    return st.booleans().flatmap(lambda is_call: st.one_of(calls) if is_call else operations)


LEAVES = st.sampled_from(["x", "y", "-x", "x", "y", "2", "-3", "0.5"])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(extended(st.recursive(LEAVES, extended, max_leaves=3)))
def test_bounds_enclose_every_finite_value(text):
    formula, rng = Formula(f"{text} + 0 * x", "xy"), np.random.default_rng(0)
    low = rng.uniform(-4, 4, (2, 64, 1))
    high = low + 10 ** rng.uniform(-2, 1, low.shape)
    values = formula.unchecked(*rng.uniform(low, high, (2, 64, 32)))
    least, most = intervals.bounds(formula, list(zip(low, high, strict=True)))
    with np.errstate(invalid="ignore"):
        slack = 1e-9 * np.abs(values)
        assert not (
            np.isfinite(values) & ((values + slack < least) | (values - slack > most))
        ).any()


@pytest.mark.parametrize("scheme", [{}, grid(3, 5, 1)])
def test_the_sampling_integrates_a_slanted_wire_that_no_point_hits(scheme):
    space = problem_of(fm.Case(**CUBE | scheme)).space
    terms = [Component(Formula("exp(-((x - 0.3 - 0.4*z)^2 + (y - 0.43)^2) / 1e-3^2)"))]
    found = projection.measure(space, space.cells_in(None), terms)
    assert found.run_amount < 1e-3 * found.amount
    assert found.amount == pytest.approx(math.pi * 1e-6, rel=0.15)
    assert found.square == pytest.approx(math.pi * 1e-6 / 2, rel=0.15)


@pytest.mark.parametrize("radius", [0.02, 0.03])
def test_the_share_of_a_wires_current_is_the_one_that_the_run_takes(radius):
    problem = problem_of(fm.Case(**CUBE | current(wire(radius))))
    rules, J = problem.space.rules(problem.space.cells_in(None)), problem.case.source.J[2]
    taken = sum((rule.weights * J(*rule.points, 0.0)).sum() for rule in rules)
    assert abs(taken - 1) > 0.3
    assert number("#% of the current", warnings_of(problem)[0]) == pytest.approx(
        100 * taken, rel=0.1
    )


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (current(f"sin(4*t) * {wire(0.01)}"), "source.J: the run takes none"),
        (current(f"{MODE} * sin(t) + (1.5 < t < 1.8) * {wire(0.001)}"), "source.region"),
        (current(lambda x, y, z, t: np.hypot(x - 0.5, y - 0.5) < 0.01), "takes none"),
        (current(lambda x, y, z, t: np.hypot(x - 0.5, y - 0.5) < 1e-7), "gave zero"),
        ({"initial": {"H": ["exp(-((y - 0.4) / 0.02)^2)", 0, 0]}}, "initial.H: the run starts"),
        ({"medium": {"damping": "1 + 500 * (abs(x - 0.5) < 1e-3)"}}, "medium.damping"),
        ({"noise": {"additive": {"E": [0, 0, 1], "basis": [MODE, wire(0.01)]}}}, "additive.basis"),
        (grid(9, 1, 1) | current("1 + 0.9 * sin(2*pi*y)"), "hold only 71%"),
    ],
)
def test_a_formula_that_the_mesh_misses_is_named(tables, words):
    assert words in warnings(**tables)


@pytest.mark.parametrize("field", ["sin(12*pi*x)", "cos(2*pi*y)", "exp(-((x - 0.4) / 0.02)^2)"])
def test_the_advised_grid_gives_the_energy(field):
    start = {"initial": {"E": [0, 0, field]}}
    cells = ast.literal_eval(re.search(r"\[.*\]", warnings(**grid(5, 1, 1), **start)).group())
    problem = problem_of(fm.Case(**CUBE | grid(*cells) | start))
    exact = 0.02 * math.sqrt(math.pi / 2) if "exp" in field else 0.5
    assert not warnings_of(problem) and cells[2] == 1
    assert (problem.initial**2).sum() == pytest.approx(exact, rel=0.02)


def on_midpoints_only(x, y, z, t):
    return {round(0.025 + 0.05 * step, 9): 1.0 for step in range(40)}[round(t, 9)] * x


@pytest.mark.parametrize(
    "tables",
    [
        current(f"sin(4*t) * {wire(0.3)}"),
        current("(x < 0.5) * (t > 1.024)"),
        current(f"{MODE} * sign(sin(6.1*t))"),
        current(f"{MODE} * exp(-((t - 1.21) / 0.06)^2)"),
        current(f"{MODE} * sin(10*t)") | {"time": {"step": 0.05, "end": 5e4}},
        current("sin(x - 0.5) / (x - 0.5) * sin(t - 1) / (t - 1)"),
        current(on_midpoints_only),
        {"initial": {"E": [0, 0, "x < 0.5"]}, "medium": {"damping": "y > 0.37"}},
        {"medium": {"damping": f"1e-4 * {wire(0.01)}"}},
        grid(5, 5, 1) | {"initial": {"E": [0, 0, "sin(2*pi*x) * cos(2*pi*y)"]}},
        grid(5, 1, 1) | current("sin(2*pi*x) + (x < 0.4)"),
    ],
)
def test_what_is_resolved_draws_nothing(tables):
    assert not warnings(**tables)


def test_a_function_is_called_only_inside_the_mesh_and_the_run():
    seen = []

    def J(x, y, z, t):
        seen.extend([x.min(), y.min(), z.min(), x.max(), y.max(), z.max(), float(t) / 2])
        return (x < 0.01) * math.sin(500 * t)

    assert "period" in warnings(**current(J))
    assert 0 <= min(seen) < max(seen) <= 1


@pytest.mark.parametrize(("centre", "width"), [(0.2, 0.01), (31415.93, 5e-5)])
def test_a_pulse_between_midpoints_is_found_and_the_advised_step_takes_it(centre, width):
    pulse = f"exp(-((t - {centre}) / {width})^2)"
    text = warnings(
        **grid(1, 1, 1), **current(f"1e-5 * sin(t) + {pulse}"), time={"step": 0.05, "end": 5e4}
    )
    assert number("t = #", text) == pytest.approx(centre, abs=0.01)
    step = number("time.step = #", text)
    midpoints = (round(centre / step) + np.arange(-99, 99) + 0.5) * step
    impulse = step * Formula(pulse, "t")(midpoints).sum()
    assert impulse == pytest.approx(width * math.sqrt(math.pi), rel=1e-3)
    assert 0.05 / step == pytest.approx(round(0.05 / step)) and step > width / 10


@pytest.mark.parametrize("omega", [15, 40 * math.pi, 1e4])
def test_a_fast_tone_is_given_its_period_and_a_step(omega):
    tone = grid(1, 1, 1) | current(f"sin({omega} * t)")
    text = warnings(**tone)
    assert number("period of about #", text) == pytest.approx(2 * math.pi / omega, rel=0.1)
    assert not warnings(**tone, time={"step": number("time.step = #", text), "end": 2})


def test_the_signal_is_taken_where_the_source_is_strong():
    case, times = fm.Case(**CUBE | current(f"cos(3*t) * {wire(0.01)}")), np.linspace(0, 2, 7)
    signals = source_waveform(case, problem_of(case).space, times)
    assert signals.shape == (7, 6)
    assert pytest.approx(np.tile(np.cos(3 * times) / (math.pi * 1e-4), (6, 1))) == signals.T


def metal(x, **tables):
    mesh = {"box": [1, 1, 1], "cells": [1, 1, 1]}
    walls = {"pmc": ["xmin", "xmax", "ymin", "ymax"]}
    time, medium = {"step": 0.05, "end": 2}, {"conductivity": x / 0.05}
    return fm.Case(
        mesh=mesh,
        time=time,
        medium=medium,
        boundaries=walls,
        probes={"p": [0.4, 0.5, 0.6]},
        **tables,
    )


@pytest.mark.parametrize("drive", ["start", "switch", "tone"])
@pytest.mark.parametrize("x", [0.5, 4, 1e6])
def test_a_conductor_is_warned_of_just_when_a_uniform_field_comes_out_wrong(x, drive):
    rate, t = x / 0.05, 0.05 * np.arange(41)
    tables, exact = {
        "start": ({"initial": {"E": [0, 0, 1]}}, np.exp(-rate * t)),
        "switch": (current(-rate), 1 - np.exp(-rate * t)),
        "tone": (
            current(f"-{rate} * sin(2*t)"),
            (rate / (rate + 2j) * (np.exp(2j * t) - np.exp(-rate * t))).imag,
        ),
    }[drive]
    result = fm.run(metal(x, **tables))
    error = np.abs(result.series["p.Ez"] - exact).max()
    is_warned = any("medium.conductivity" in text for text in result.summary["warnings"])
    assert error > 0.15 if is_warned else error < 0.02
    assert is_warned == (x > 1 and drive != "tone")


def test_noise_in_a_conductor_is_warned_of_while_its_variance_builds_up():
    noise = {"additive": {"E": [0, 0, 1], "basis": ["1"]}}
    assert not warnings_of(problem_of(metal(20, noise=noise)))
    (text,) = warnings_of(problem_of(metal(1000, noise=noise)))
    assert number("#% of its variance", text) == round(100 * (1 - (499 / 501) ** 80))


def test_a_random_start_rings_in_a_conductor():
    start = {"random": {"E": [0, 0, 1], "correlation_length": 2}}
    assert "initial.random changes sign" in warnings_of(problem_of(metal(20, initial=start)))[-1]
    assert not warnings_of(problem_of(metal(1, initial=start)))


def test_a_skin_that_the_cells_miss_is_given_its_depth_and_a_wall():
    cube = create_unit_cube(MPI.COMM_WORLD, 1, 1, 4)
    upper = locate_entities(cube, 3, lambda x: x[2] > 0.4)
    user = UserMesh(cube, meshtags(cube, 3, upper, 1))

    def slab(kappa):
        regions = {"1": {"conductivity": kappa}}
        case = fm.Case(time=CUBE["time"], regions=regions, **current("(z < 0.25) * sin(2*t)"))
        return " ".join(warnings_of(problem_of(case, user_mesh=user)))

    # At ω = 2, the skin depth is 1/√κ.
    text = slab(1e4)
    assert "regions.1" in text and "0.25 deep" in text and not slab(16)
    assert number("skin depth is #", text) == pytest.approx(0.01, rel=0.1)
    assert number("NAME = #", text) == 1e4
