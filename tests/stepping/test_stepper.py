"""The identities of the modified midpoint rule, on every path."""

import numpy as np
import pytest
from support import BOTH_NOISES, problem_of, small_case, system_of

import femaxwell as fm
from femaxwell.solvers.vectors import as_vector
from femaxwell.stepping.ensemble import Ensemble

OPERATORS = ["matrix-free", "assembled"]
VARYING = {"damping": "0.5 + 2 * x * y"}


def ensemble_of(operator, **changes):
    solver = {"operator": operator, "tolerance": 1e-13}
    return Ensemble(problem_of(small_case(solver=solver, **changes)))


@pytest.mark.parametrize("operator", OPERATORS)
def test_energy_identity_holds_on_every_step(operator):
    """‖uⁿ⁺¹‖² − ‖w‖² = 2Δt⟨M_h v, v⟩ + 2⟨v, aΔW₂⟩, with each side found without the stepper."""
    ensemble = ensemble_of(operator, medium=VARYING)
    problem, u = ensemble.problem, next(ensemble.fields())
    noise, quiet = problem.processes["additive"], system_of(problem)
    for step in range(10):
        w = u.copy()
        problem.equation.damping(w)
        ensemble.advance()
        v, product = (u + w) / 2, np.empty_like(u)
        quiet.matrix.mult(as_vector(quiet.comm, v), as_vector(quiet.comm, product))
        dissipation = 4 * np.vdot(v - product, v)
        work = 2 * np.sum(v * noise.increment(noise.amplitudes(step, range(1)))[:, :, None])
        assert dissipation < -1e-4
        assert np.vdot(u, u) - np.vdot(w, w) == pytest.approx(dissipation + work, abs=1e-11)


@pytest.mark.parametrize("operator", OPERATORS)
def test_multiplicative_noise_and_central_flux_change_no_energy(operator):
    case = small_case(
        scheme={"upwind": 0},
        noise={"multiplicative": {"strength": 3}},
        solver={"operator": operator, "tolerance": 1e-13},
        ensemble={"samples": 3},
    )
    series = fm.run(case).series
    np.testing.assert_allclose(series["energy"], series["energy_exact"], rtol=1e-11)


@pytest.mark.parametrize("operator", OPERATORS)
def test_two_starts_under_one_noise_contract_at_the_lowest_damping(operator):
    first = ensemble_of(operator, medium=VARYING, ensemble={"samples": 3})
    second = ensemble_of(
        operator, medium=VARYING, ensemble={"samples": 3}, initial={"H": ["x", "3 * z", "1 - y"]}
    )

    def distances():
        return np.array([np.linalg.norm(first.sample(s) - second.sample(s)) for s in range(3)])

    for _ in range(10):
        before = distances()
        first.advance()
        second.advance()
        assert (distances() <= np.exp(-0.5 * 0.05) * before).all()


def test_noise_constant_in_space_turns_the_field_by_its_own_angle():
    """With no curl and no wall in reach, a step is the Cayley rotation by λ₁ΔW₁."""
    step, strength = 1e-12, 1e6
    case = small_case(
        time={"step": step, "end": 4 * step},
        medium={"permittivity": 4},
        initial={"E": [1, 0, 0]},
        noise={"multiplicative": {"basis": [1], "strength": strength}},
        probes={"p": [0.3, 0.4, 0.6]},
    )
    noise = problem_of(case).processes["multiplicative"]
    increments = [noise.amplitudes(n, range(1))[0, 0] for n in range(4)]
    angle = np.sum(2 * np.arctan(strength * np.array(increments) / 2))
    series = fm.run(case).series
    assert abs(angle) > 0.1
    assert series["p.Ex"][-1] == pytest.approx(np.cos(angle), abs=1e-9)
    assert series["p.Hx"][-1] == pytest.approx(2 * np.sin(angle), abs=1e-9)


def test_varying_damping_is_the_projection_of_the_damped_field():
    case = small_case(medium=VARYING, initial={"E": ["1 + x", "z", 0]})
    damped = small_case(
        initial={"E": [f"({f}) * exp(-0.05 * ({VARYING['damping']}))" for f in ("1 + x", "z", 0)]}
    )
    problem = problem_of(case)
    w = problem.initial[..., None].copy()
    problem.equation.damping(w)
    np.testing.assert_allclose(w[..., 0], problem_of(damped).initial, atol=1e-15)


def test_a_probe_on_a_face_reads_the_mean_of_both_sides():
    probes = {"left": [0.499, 0.3, 0.1], "face": [0.5, 0.3, 0.1], "corner": [1, 1, 1]}
    case = small_case(initial={"E": ["(x > 0.5) * (1 + y)", 0, 0]}, probes=probes)
    series = fm.run(case).series
    values = [series[f"{name}.Ex"][0] for name in probes]
    np.testing.assert_allclose(values, [0, 1.3 / 2, 2], atol=1e-13)


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_zero_right_hand_side_gives_zero(operator):
    noise = {"multiplicative": BOTH_NOISES["multiplicative"]}
    result = fm.run(small_case(initial=None, noise=noise, solver={"operator": operator}))
    assert not result.series["energy"].any()


@pytest.mark.parametrize("factor", [1e-60, 1e60])
def test_single_precision_sweeps_do_not_limit_the_size_of_a_field(factor):
    def energy(size):
        noise = {"multiplicative": BOTH_NOISES["multiplicative"]}
        case = small_case(initial={"E": [0, 0, f"{size} * sin(pi*x)"]}, noise=noise)
        return fm.run(case).series["energy"] / size**2

    np.testing.assert_allclose(energy(factor), energy(1), rtol=1e-10)
