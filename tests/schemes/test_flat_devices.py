"""Whole cases in one and two dimensions, and periodic ones, against known answers."""

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from scipy.special import jn_zeros, jnp_zeros
from support import SUPPORT, problem_of, python
from support.flat import DISC, flat_case, grid, layers, script, stack

import femaxwell as fm
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.api.studies import run_study
from femaxwell.case import revise
from femaxwell.case.units import BOLTZMANN, EPSILON_0, SPEED_OF_LIGHT

slow = pytest.mark.slow
FILMS = [(0.3, 4, 1.5), (0.2, 2, 0), (0.1, 9, 6)]


@slow
def test_a_discs_resonances_are_bessels_zeros(tmp_path):
    case = fm.Case(
        mesh=script(tmp_path, DISC, size=0.25, order=2),
        scheme={"degree": 3},
        time={"step": 0.1, "end": 1000},
        medium={"damping": 0.01},
        noise={"additive": {"E": [0, 0, 1], "H": [0, 0, 1], "basis": ["1 + x + x*y"]}},
        probes={"p": [0.5, 0.3]},
        statistics={"frequencies": {"from": 0.2, "to": 0.55, "count": 71}},
    )
    found = sorted(
        2 * np.pi * peak["frequency"] for peak in fm.spectrum(case, verify=False).summary["peaks"]
    )
    # TE11, TM01 and TE21.
    exact = [*jnp_zeros(1, 1), *jn_zeros(0, 1), *jnp_zeros(2, 1)]
    print(np.array(found) / exact - 1)
    np.testing.assert_allclose(found, exact, rtol=1e-4)


def warm_stack(folder, unit=None):
    """The films between two layers of vacuum. In SI, lengths are in millimetres."""
    rate, kappa = (1e3 * SPEED_OF_LIGHT, 1e3 * SPEED_OF_LIGHT * EPSILON_0) if unit else (1, 1)
    thicknesses = [0.2, *(film[0] for film in FILMS), 0.2]
    return fm.Case(
        mesh=script(folder, layers(thicknesses, 0.05), unit=unit),
        scheme={"degree": 3},
        time={"step": 0.1 / rate, "end": 100 / rate},
        regions={
            n: {"permittivity": permittivity, "conductivity": conductivity * kappa}
            for n, (_, permittivity, conductivity) in enumerate(FILMS, 2)
        },
        boundaries={"absorbing": ["left", "right"]},
        noise={"thermal": {"regions": dict.fromkeys([2, 4], 300 if unit else 1)}},
        monitors={end: {"power_through": end} for end in ("left", "right")},
        statistics={"frequencies": list(rate * np.linspace(0.1, 1.5, 8))},
    )


@pytest.mark.parametrize("unit", [None, "mm"])
def test_a_stack_emits_in_both_polarisations_what_it_absorbs(tmp_path, unit):
    spectrum = fm.spectrum(warm_stack(tmp_path, unit), tmp_path / "out").spectrum
    kT = 300 * BOLTZMANN if unit else 1
    for end, films in (("left", FILMS), ("right", FILMS[::-1])):
        exact = [2 * kT * (1 - sum(stack(f, films))) for f in np.linspace(0.1, 1.5, 8)]
        print(np.abs(spectrum[end] / exact - 1).max())
        np.testing.assert_allclose(spectrum[end], exact, rtol=1e-3)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert f"are per {'square metre' if unit else 'unit area'}" in page


@pytest.mark.parametrize("cells", [(4,), (4, 3)])
def test_energies_in_si_are_per_metre_of_each_missing_axis(tmp_path, cells):
    mesh, time = grid(*cells) | {"unit": "mm"}, {"step": 1e-13, "end": 2e-13}
    case = flat_case(mesh, "xy"[: len(cells)], time=time, initial={"E": [0, 0, 2]}, noise=None)
    result = fm.run(case, tmp_path)
    size = np.prod(1e-3 * np.array(mesh["box"]))
    assert result.series["energy"][0] == pytest.approx(2 * EPSILON_0 * size, rel=1e-12)
    fields = pyvista.get_reader(tmp_path / "fields.pvd").read()[0]
    np.testing.assert_allclose(fields["energy_density"], 2 * EPSILON_0, rtol=1e-12)
    np.testing.assert_allclose(fields.integrate_data()["E"][0, 2], 2 * np.prod(mesh["box"]))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"J/{'m²' if len(cells) == 1 else 'm'}</b>" in page and "are missing" not in page


@slow
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_thin_periodic_box_follows_the_paths_of_its_flat_model(dimension):
    """They differ by the two meshes' errors, which fall with the cells' size."""

    def probed(cells, depth):
        box, lacking = [1, 0.8][:dimension], 3 - dimension
        mesh = {"box": box + [depth] * lacking, "cells": [cells] * dimension + [1] * lacking}
        mesh = mesh if depth else {"box": box, "cells": [cells] * dimension}
        mode = "sin(pi*x)" + " * sin(pi*y/0.8)" * (dimension - 1)
        shape = {"basis": [f"({mode})^2"]}
        case = flat_case(
            mesh,
            "xyz"[dimension:] if depth else None,
            scheme={"degree": 3},
            noise={"multiplicative": shape, "additive": shape | {"H": [1, 2, 3]}},
            initial={"E": [0, 0, mode]},
            probes={"p": [0.37, 0.41 if dimension > 1 else 0, 0]},
            time={"step": 0.05, "end": 1},
        )
        series = fm.run(case).series
        energy = series["energy"] / (depth or 1) ** lacking
        return np.array([energy, *(v for name, v in series.items() if name.startswith("p."))])

    coarse, fine = (np.abs(probed(n, 0.5 / n) - probed(n, 0)).max() for n in (5, 10))
    print(coarse, fine)
    assert fine < min(coarse / 2, 1e-3)


SMOOTH = {"basis": "fourier", "modes": 3}
NOISES = {
    "modes": {"multiplicative": SMOOTH, "additive": SMOOTH | {"E": [1, 1, 1]}},
    "correlated": {
        "multiplicative": {"correlation_length": 0.3},
        "additive": {"correlation_length": 0.4, "H": [1, 1, 1]},
    },
}


@pytest.mark.parametrize(
    ("dimension", "noise"),
    [
        (1, "correlated"),
        (2, "modes"),
        *(pytest.param(*pair, marks=slow) for pair in [(1, "modes"), (2, "correlated")]),
        pytest.param(3, "correlated", marks=slow),
    ],
)
def test_dg_and_the_box_scheme_converge_to_one_path(dimension, noise):
    def probed(cells, scheme):
        case = flat_case(
            grid(*[cells] * dimension),
            "xyz"[:dimension],
            scheme=scheme,
            noise=NOISES[noise],
            # A cell's centre on every grid of the box scheme.
            probes={"p": [0.5, 0.4, 0.3][:dimension]},
        )
        series = fm.run(case).series
        return np.array([v for name, v in series.items() if name[:2] in ("p.", "en")])

    def distance(cells):
        dg, fd = (
            probed(cells // 3 * 2 + 1, {"degree": 1 + (dimension > 2)}),
            probed(cells, {"method": "fd"}),
        )
        return np.sqrt(np.nanmean((dg - fd) ** 2))

    counts = (7, 15) if dimension == 3 else (21, 43)
    coarse, fine = map(distance, counts)
    print(coarse, fine)
    assert fine < coarse / 3


@slow
@pytest.mark.parametrize("method", ["dg", "fd"])
@pytest.mark.parametrize("cells", [(15,), (7, 5)])
def test_the_energy_law_and_the_order_one_half_in_time(cells, method):
    scheme = {"method": method, "upwind": 0 if method == "dg" else None}
    noise = {
        "multiplicative": {"modes": 2, "strength": 2},
        "additive": {"E": [0, 1, 1], "modes": 1},
    }
    tables = {"scheme": scheme, "noise": noise, "ensemble": {"samples": 64}, "solver": None}
    case = flat_case(grid(*cells), time={"step": 1 / 128, "end": 0.25}, **tables)
    request = StudyRequest(case, MPI.COMM_WORLD, "1,2,4,8,64", None, ())
    summary, _ = run_study("time", request, None)
    print(summary["order"], summary["order_stderr"])
    assert abs(summary["order"] - 0.5) < 0.1 + 3 * summary["order_stderr"]

    series = fm.run(revise(case, {"time.end": 2, "ensemble.samples": 256})).series
    misses = (
        np.abs(series["energy"] - series["energy_exact"])[32::32] / series["energy_stderr"][32::32]
    )
    print(misses.max())
    assert misses.max() < 4


@pytest.mark.parametrize(("cells", "periodic"), [((8,), ""), ((8, 2), "y"), ((5, 4), "xy")])
def test_a_correlated_noise_has_the_gaussian_covariance_and_wraps_around(cells, periodic):
    length, dimension = 0.3, len(cells)
    noise = {"additive": {"E": [1, 0, 0], "correlation_length": length}}
    problem = problem_of(flat_case(grid(*cells), periodic, noise=noise, scheme={"degree": 3}))
    space, process = problem.space, problem.processes["additive"]
    points = np.random.default_rng(0).random((30, 3)) * space.bounds()[1]
    bumps = process.increment(np.eye(len(process.amplitudes(0, range(1)))))
    shapes = np.array([basis[0] @ bumps[at[0]] for at, basis in map(space.locate, points)])

    exact = np.ones((30, 30))
    for x, period in zip(points.T[:dimension], space.periods, strict=False):
        images = period * np.arange(-3, 4)[:, None, None]
        gaussian = np.exp(-((x - x[:, None] + images) ** 2) / (2 * length**2)).sum(axis=0)
        exact *= gaussian / gaussian[0, 0]
    print(np.abs(shapes @ shapes.T - exact).max())
    assert np.abs(shapes @ shapes.T - exact).max() < 0.005
    assert process.trace == pytest.approx(space.volume, rel=1e-12)


@pytest.mark.parametrize("point", [(0.3,), (0.0,), (0.3, 0.4), (1.0, 0.8)])
def test_the_cells_around_a_point_give_a_far_better_value_than_its_own(point):
    wave = "cos(2*pi*(x" + " + y/0.8" * (len(point) - 1) + ") + 1)"
    mesh, axes = grid(*[9] * len(point)), "xy"[: len(point)]
    problem = problem_of(flat_case(mesh, axes, initial={"E": [0, 0, wave]}))
    place, Ez = problem.space.place(point), problem.initial[..., 2]
    cells, basis = problem.space.locate(place)
    patch, weights = problem.scheme.calculus.recover(place, cells)
    exact = problem.case.initial.E[2](*place)
    own, recovered = np.vdot(basis, Ez[cells]) / len(cells), np.vdot(weights, Ez[patch])
    assert abs(recovered - exact) < abs(own - exact) / 5


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_fan_of_cells_gives_the_value_at_its_centre(tmp_path, degree):
    text = """SetFactory("OpenCASCADE");
    Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {0.5, 0.5, 0, 0.2};
    BooleanFragments{ Surface{:}; Delete; }{}
    Physical Surface("rod") = {2}; Physical Surface("air") = {3};
    """
    tables = {"scheme": {"degree": degree}, "initial": {"E": [0, 0, "sin(pi*x) * sin(pi*y)"]}}
    problem = problem_of(flat_case(script(tmp_path, text, size=0.2, order=2), **tables))
    place = problem.space.place((0.5, 0.5))
    cells, basis = problem.space.locate(place)
    patch, weights = problem.scheme.calculus.recover(place, cells)
    # It magnifies the field's errors no more than reading one cell there does.
    assert len(patch) < 10 and np.linalg.norm(weights) < np.linalg.norm(basis[0])
    assert np.vdot(weights, problem.initial[patch, :, 2]) == pytest.approx(1, abs=0.01)


def test_a_periodic_run_resumes_on_its_own_paths(tmp_path):
    case = flat_case({"box": [1, 0.8], "size": 0.4}, "xy", noise=NOISES["correlated"])
    fm.run(revise(case, {"time.end": 0.25}), tmp_path)
    resumed = fm.run(revise(case, {"boundaries.periodic": ["y", "x"]}), tmp_path, resume=True)
    np.testing.assert_allclose(resumed.series["energy"], fm.run(case).series["energy"], rtol=1e-11)


@pytest.mark.parametrize(
    ("ranks", "arguments"),
    [
        (2, "12 auto"),
        pytest.param(2, "12c3 auto assembled", marks=slow),
        pytest.param(3, "12c3 auto assembled", marks=slow),
    ],
)
def test_paths_do_not_depend_on_the_ranks(tmp_path, ranks, arguments):
    done = python(SUPPORT / "flat_on_ranks.py", tmp_path, *arguments.split(), ranks=ranks)
    assert done.stdout.count("all agree") == ranks
