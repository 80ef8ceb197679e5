"""One cavity mode under noise or a drive, whose stationary numbers are known in closed form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import femaxwell as fm


@dataclass(frozen=True)
class Cavity:
    """E_z = e(t)·φ(x) with ∫φ² = 1, so e′ = −(σ + κ)e + ω₀h + forcing and h′ = −σh − ω₀e."""

    tables: dict
    natural: float
    at_probe: float
    # None under noise.
    drive: float | None

    @property
    def case(self):
        return fm.Case(**self.tables)

    @property
    def truth(self):
        """By the paths of summary.json's "errors"."""
        medium = self.tables["medium"]
        sigma, kappa = medium.get("damping", 0), medium.get("conductivity", 0)
        M = np.array([[-sigma - kappa, self.natural], [-self.natural, -sigma]])
        if self.drive is None:
            squares = solve_continuous_lyapunov(M, -np.diag([1.0, 0])).diagonal()
        else:
            squares = abs(np.linalg.solve(1j * self.drive * np.eye(2) - M, [1, 0])) ** 2 / 2
        truth = {"stationary.energy": squares.sum() / 2}
        if "probes" in self.tables:
            truth["stationary.probes.p.Ez.variance"] = squares[0] * self.at_probe**2
        return truth


def cavity(mesh, step, end, medium, *, scheme=None, drive=None, probe=None, mode=1, **tables):
    """``drive`` is the source's frequency over the mode's. Without it, noise drives the mode."""
    a, b, c = mesh["box"]
    if scheme == {"method": "fd"}:
        natural, size = 2 * math.pi * mode / a, math.sqrt(2 / (a * b * c))
        shape = f"{size} * cos({natural} * (x - {a / 2}))"
        at_probe = probe and size * math.cos(natural * (probe[0] - a / 2))
    else:
        kx, ky, size = mode * math.pi / a, math.pi / b, 2 / math.sqrt(a * b * c)
        natural, shape = math.hypot(kx, ky), f"{size} * sin({kx} * x) * sin({ky} * y)"
        at_probe = probe and size * math.sin(kx * probe[0]) * math.sin(ky * probe[1])
    tables |= {"mesh": mesh, "scheme": scheme or {}, "medium": medium}
    tables["time"] = {"step": step, "end": round(end / step) * step}
    if drive is None:
        tables["noise"] = {"additive": {"E": [0, 0, 1], "basis": [shape]}}
    else:
        tables["source"] = {"J": [0, 0, f"{shape} * sin({drive * natural} * t)"]}
    if probe:
        tables["probes"] = {"p": list(probe)}
    return Cavity(tables, natural, at_probe, drive and drive * natural)


def random_cavity(seed):
    """From well resolved to badly, in the step and in the mesh. It takes a few seconds."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{low * (high / low) ** random.random():.2g}")

    def one_of(*options):
        return options[random.integers(len(options))]

    a, b = between(0.7, 1.5), between(0.7, 1.5)
    if is_box := random.random() < 0.4:
        scheme, mode = {"method": "fd"}, one_of(1, 1, 2)
        mesh = {"box": [a, b, 1], "cells": [one_of(5, 9, 15, 27, 45, 81, 135), 1, 1]}
        natural = 2 * math.pi * mode / a
        place = (a / 2 + one_of(0, 0, random.uniform(-0.1, 0.1)) * a / mode, b / 2, 0.5)
    else:
        degree, mode = one_of(1, 2, 2, 3, 3), 1
        scheme = {"degree": degree, "upwind": one_of(1, 1, 1, 0.5, 0)}
        count = one_of(*{1: (2, 3, 4, 5), 2: (1, 2, 3, 3), 3: (1, 2, 2)}[degree])
        height = one_of(1, 1 / count)
        mesh = {"box": [a, b, height], "cells": [count, count, 1]}
        natural = math.pi * math.hypot(1 / a, 1 / b)
        place = tuple(random.uniform(0.25, 0.75, 3) * [a, b, height])

    is_driven = random.random() < 0.5
    decay = natural * between(0.015 if is_driven else 0.04, 0.5)
    medium = {"damping": decay}
    if not is_box:
        medium = one_of(medium, {"conductivity": 2 * decay})
    burn_in, end = (6 / decay, 9 / decay) if is_driven else (3 / decay, 9 / decay)
    step = float(f"{max(between(0.03, 0.7) / natural, end / 600):.2g}")
    drive = None
    if is_driven:
        near = 1 + decay / natural * random.uniform(-1.5, 1.5)
        drive = one_of(1.0, near, near, between(0.4, 2.0))
        half_period = math.pi / (drive * natural)
        # The averages cover whole swings of the energy, as far as the step allows.
        end = burn_in + math.ceil((end - burn_in) / half_period + 2) * half_period
    return cavity(
        mesh,
        step,
        end,
        medium,
        scheme=scheme,
        drive=drive,
        probe=one_of(place, None),
        mode=mode,
        statistics={"burn_in": burn_in},
        ensemble={"samples": 1 if is_driven else 64, "seed": seed},
    )


def reported(summary, path):
    """A number and its standard error."""
    stationary = summary["stationary"]
    if path == "stationary.energy":
        return stationary["energy"], stationary["energy_stderr"]
    return tuple(stationary["probes"]["p.Ez"][key] for key in ("variance", "variance_stderr"))
