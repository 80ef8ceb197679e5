"""The time of a step of the box scheme on 63³ cells with both noises, against FFTs of its state."""

import time
from collections.abc import Callable
from statistics import median

from mpi4py import MPI

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from femaxwell import Case
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import set_up

CELLS = (63, 63, 63)
STEPS = 10


def measure(clock: Callable[[], float] = time.perf_counter) -> dict[str, float]:
    """Seconds on one core: the mean whole step, and the median FFT of six real fields and back."""
    case = Case(
        mesh={"box": [1, 1, 1], "cells": CELLS},
        scheme={"method": "fd"},
        time={"step": 0.0175, "end": 0.0175 * (STEPS + 1)},
        medium={"damping": 1.0},
        initial={"E": [0, 0, "sin(2*pi*x) * sin(2*pi*y)"]},
        noise={"multiplicative": {"strength": 1.0}, "additive": {"E": [1, 1, 1], "H": [1, 1, 1]}},
    )
    with threadpool_limits(1):
        ensemble = Ensemble(set_up(case, MPI.COMM_SELF))
        ensemble.advance()
        ensemble.stepper.solver.take_counts()
        steps, transforms = [], []
        for _ in range(STEPS):
            began = clock()
            ensemble.advance()
            ensemble.energies()
            steps.append(clock() - began)
            # Each component lies in one piece, which suits the FFT best.
            state = np.ascontiguousarray(ensemble.sample(0)[:, 0].T).reshape(6, *CELLS)
            for _ in range(3):
                began = clock()
                fft.irfftn(fft.rfftn(state, axes=(1, 2, 3)), CELLS, axes=(1, 2, 3))
                transforms.append(clock() - began)
    solves, iterations = ensemble.stepper.solver.take_counts()
    return {
        "step_seconds": sum(steps) / STEPS,
        "fft_seconds": median(transforms),
        "iterations": iterations / solves,
    }


if __name__ == "__main__":
    figures = measure()
    step, transform = figures["step_seconds"], figures["fft_seconds"]
    print(
        f"A step takes {step:.3f} s and {figures['iterations']:.1f} iterations. An FFT and its "
        f"inverse take {transform:.4f} s. The ratio is {step / transform:.1f}."
    )
