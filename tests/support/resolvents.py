"""Spectra from the dense resolvent. Run under mpirun, it holds ``fm.spectrum`` against them."""

import logging
import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy import linalg

import femaxwell as fm
from femaxwell.case.model import as_toml, revise
from femaxwell.equation.damping import DampingNoise
from femaxwell.equation.forcings.additive import AdditiveNoise
from femaxwell.monitors.monitor import Batch
from femaxwell.stepping.problem import set_up
from support import python, small_case, system_of
from support.devices import GLASS, ball, device
from support.thermal import columns_of

FREQUENCIES = [0.03, 0.21, 0.4, 0.62]
COMMON = {
    "time": {"step": 0.1, "end": 100},
    "statistics": {"frequencies": FREQUENCIES},
    "source": None,
    "solver": None,
}
MODES = {"E": [1, 0, 2], "H": [0, 1, 0], "modes": [2, 1, 1]}
SHEET = {"power_through": "sheet", "direction": [1, 0, 0]}
ROUGH = {"E": [0, 1, 1], "H": [1, 0, 0], "correlation_length": 0.6}


def every_noise(path, **changes):
    """On the two cubes, with every loss and every noise."""
    tables = {
        "medium": {"damping": "0.2 + x * y"},
        "boundaries": {"absorbing": ["inlet"], "resistive": {"floor": 0.2}},
        "noise": {
            "additive": {"wind": MODES | {"region": GLASS}, "rain": ROUGH},
            "thermal": {"temperature": 0.3, "regions": {GLASS: 0.1}, "walls": {"floor": 2}},
        },
        "probes": {"left": [0.4, 0.3, 0.6], "between": [1, 0.5, 0.5]},
    }
    return device(path, **(COMMON | tables | changes))


def warm_glass(path, **changes):
    """Strongly damped, so that its many starts take few steps."""
    tables = {
        "medium": {"damping": 1.5},
        "noise": {"thermal": {"regions": {GLASS: 0.5}}},
        "probes": None,
        "monitors": {"inlet": {"power_through": "inlet"}},
    }
    return device(path, **(COMMON | tables | changes))


def few_modes(path, **changes):
    """With static fields that nothing damps."""
    tables = {
        "medium": None,
        "noise": {"additive": MODES},
        "monitors": {"inlet": {"power_through": "inlet"}, "core": {"energy_in": GLASS}},
    }
    return device(path, **(COMMON | tables | changes))


def curved(path, **changes):
    tables = {
        "medium": {"damping": 0.1, "conductivity": 1},
        "boundaries": {"resistive": {"shell": 0.3}},
        "noise": {"thermal": {"temperature": 1}},
    }
    return ball(path, **(COMMON | tables | changes))


def periodic(**changes):
    tables = {
        "mesh": {"box": [2, 1, 3], "cells": [3, 3, 5]},
        "scheme": {"method": "fd"},
        "medium": {"damping": "0.3 + 0.2 * sin(pi * x)"},
        "noise": {"additive": {"wind": MODES, "rain": ROUGH}, "thermal": {"temperature": 0.5}},
        "probes": {"p": [0.3, 0.4, 1.1]},
    }
    return small_case(**(COMMON | tables | changes))


def generator(problem):
    """M_h and π_h σ as dense matrices."""
    system, space, shape = (
        system_of(problem),
        problem.space,
        problem.initial.shape,
    )
    system.set_rotation(None)
    unit, image = system.matrix.createVecs()
    A = np.empty((unit.size, unit.size))
    for place, column in enumerate(A.T):
        unit.array[:] = np.arange(unit.size) == place
        system.matrix.mult(unit, image)
        column[:] = image.array
    blocks = np.zeros((shape[0], shape[1], shape[1]))
    for _, formula, cells in space.damping():
        for rule in space.rules(cells):
            weighted = rule.basis * (rule.weights * formula(*rule.points))[:, None]
            blocks[rule.cells] = weighted @ rule.basis.mT
    return (np.eye(len(A)) - A) * 2 / problem.case.time.step, blocks


def noise_of(problem, forcing, damping):
    """B of du = M u dt + B dβ as a state's lanes, and the waves that a wall sends with it."""
    dt, shape = problem.case.time.step, problem.initial.shape
    if isinstance(forcing, AdditiveNoise):
        process = forcing.process
        count = len(process.amplitudes(0, range(1)))
        shapes = process.increment(np.eye(count) * np.sqrt(process.eigenvalues))
        table = problem.case.noise.additive[forcing.name.removeprefix("noise.additive").lstrip(".")]
        amplitude = [*table.E, *table.H] * problem.space.field_scale()
        return shapes[:, :, None] * amplitude[:, None, :, None], []
    if isinstance(forcing, DampingNoise):
        roots = np.zeros_like(damping)
        roots[forcing._cells] = np.linalg.cholesky(2 * forcing.kT * damping[forcing._cells])
        return np.kron(linalg.block_diag(*roots), np.eye(6)).reshape(*shape, -1), []
    B, emissions = columns_of(problem, forcing)
    return B / np.sqrt(dt), [type(each)(each.ids, each.waves * np.sqrt(dt)) for each in emissions]


def dense_shares(case):
    """By source and by column, as ``Result.shares`` has them for white noise."""
    changes = {"ensemble": None} | ({"solver.operator": "assembled"} if case.scheme.degree else {})
    problem = set_up(revise(case, changes), MPI.COMM_SELF)
    M, damping = generator(problem)
    M -= np.kron(linalg.block_diag(*damping), np.eye(6))
    noises = [(each.name, *noise_of(problem, each, damping)) for each in problem.equation.forcings]
    frequencies, names = case.statistics.frequencies, [c.name for c in problem.columns[1:]]
    shares = {name: np.zeros((len(names), len(frequencies))) for name, *_ in noises}
    for place, frequency in enumerate(frequencies):
        factors = linalg.lu_factor(2j * np.pi * frequency * np.eye(len(M)) - M)
        for name, B, emissions in noises:
            u = linalg.lu_solve(factors, B.reshape(len(M), -1)).reshape(B.shape)
            for part, sent in ((u.real.copy(), emissions), (u.imag.copy(), ())):
                batch = Batch(range(B.shape[-1]), part, (), part, sent)
                shares[name][:, place] += np.concatenate(
                    [
                        2 * m.signals.weights @ (m.read(batch).signals ** 2).sum(axis=-1).ravel()
                        for m in list(problem.monitors)[1:]
                    ]
                )
    return {name: dict(zip(names, share, strict=True)) for name, share in shares.items()}


def on_this_mesh(*arguments, **options):
    """The spectra of the scheme itself, whose stated errors are then the solver's alone."""
    return fm.spectrum(*arguments, verify=False, **options)


def misses(result, shares):
    """The largest error over the size of its density, and over the error that is stated."""
    relative = of_stated = 0
    sizes = {n: sum(np.abs(each[n]) for each in shares.values()) for n in list(result.spectrum)[1:]}
    for name, size in sizes.items():
        # Symmetry makes some components zero.
        size = np.maximum(size, 1e-4 * sum(s for n, s in sizes.items() if n[:-1] == name[:-1]))
        missed = np.abs(result.spectrum[name] - sum(share[name] for share in shares.values()))
        of_shares = [np.abs(result.shares[n][name] - share[name]) for n, share in shares.items()]
        relative = max(relative, (np.max([missed, *of_shares], axis=0) / size).max())
        of_stated = max(of_stated, (missed / (result.spectrum_stderr[name] + 1e-13 * size)).max())
    return relative, of_stated


def assert_exact(result, shares):
    relative, of_stated = misses(result, shares)
    assert relative < 1e-6 and of_stated < 1 and result.summary["has_settled"]


def on_ranks(cases, ranks, folder):
    """What ``fm.spectrum`` returns for each case under mpirun."""
    files = [folder / f"{place}.toml" for place in range(len(cases))]
    for file, case in zip(files, cases, strict=True):
        file.write_text(as_toml(case), encoding="utf-8")
    python(__file__, folder / "results", *files, ranks=ranks, seconds=900)
    return pickle.loads((folder / "results").read_bytes())


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    file = Path(sys.argv[1])
    results = [on_this_mesh(fm.Case.from_file(path)) for path in sys.argv[2:]]
    if MPI.COMM_WORLD.rank == 0:
        file.write_bytes(pickle.dumps(results))
