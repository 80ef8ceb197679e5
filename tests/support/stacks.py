"""Flat layers on a line, and their transfer matrices. Run under mpirun, it compares the ranks."""

import logging
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

import femaxwell as fm
from femaxwell.case.model import revise
from support.devices import GLASS, assert_same_series, device

POLES = {
    "permittivity": 2,
    "lorentz": [{"strength": 1.5, "frequency": 0.4, "width": 0.06}],
    "drude": [{"frequency": 0.2, "width": 0.3}],
    "debye": [{"strength": 1, "time": 0.5}],
}


def epsilon(f):
    """That of ``POLES``."""
    bound = 1.5 * 0.4**2 / (0.4**2 - f**2 - 0.06j * f)
    return 2 + bound - 0.2**2 / (f**2 + 0.3j * f) + 1 / (1 - 1j * np.pi * f)


def line(folder, layers):
    """``layers`` has each one's thickness and cells. They are l0, l1, …, between x0, x1, …"""
    edges = np.r_[0, np.cumsum([thickness for thickness, _ in layers])]
    lines = [
        f'Point({n + 1}) = {{{x}, 0, 0}}; Physical Point("x{n}") = {{{n + 1}}};'
        for n, x in enumerate(edges)
    ]
    for n, (_, cells) in enumerate(layers):
        lines.append(
            f"Line({n + 1}) = {{{n + 1}, {n + 2}}}; Transfinite Curve{{{n + 1}}} = {cells + 1};"
        )
        lines.append(f'Physical Curve("l{n}") = {{{n + 1}}};')
    (file := Path(folder, "line.geo")).write_text("\n".join(lines) + "\n")
    return file


def slab(folder, material, thickness=1.0, cells=6, unit=None, **tables):
    """A warm slab between two absorbing ends, with a monitor at each."""
    defaults = {
        "mesh": {"file": line(folder, [(0.5, 2), (thickness, cells), (0.5, 2)]), "unit": unit},
        "scheme": {"degree": 3},
        "regions": {"l1": material},
        "boundaries": {"absorbing": ["x0", "x3"]},
        "noise": {"thermal": {"regions": {"l1": 1}}},
        "monitors": {"near": {"power_through": "x0"}, "far": {"power_through": "x3"}},
    }
    return fm.Case(**defaults | tables)


def airy(permittivity, phase):
    """R and T of a slab in vacuum, in which that phase would be the vacuum's."""
    n = np.sqrt(permittivity + 0j)
    r, crossing = (1 - n) / (1 + n), np.exp(1j * n * phase)
    echoes = 1 - (r * crossing) ** 2
    return abs(r * (1 - crossing**2) / echoes) ** 2, abs((1 - r**2) * crossing / echoes) ** 2


def real_device(path, **changes):
    """The two cubes, with poles in one, a film between them and a metal floor, and all warm."""
    noise = {"multiplicative": {"modes": 2}, "thermal": {"temperature": 0.3, "walls": {"sheet": 2}}}
    tables = {
        "regions": {GLASS: POLES | {"permeability": 1.5, "conductivity": 0.3}},
        "boundaries": {"absorbing": ["inlet"], "metal": {"floor": 300}, "films": {"sheet": 0.7}},
        "noise": noise,
        "output": {"fields_every": 0},
        "ensemble": {"samples": 3, "groups": 1},
        "monitors": {
            "inlet": {"power_through": "inlet"},
            "metal": {"power_through": "floor"},
            "film": {"power_through": "sheet"},
            "glass": {"power_out_of": GLASS},
            "held": {"energy_in": GLASS},
        },
    }
    return device(path, **(tables | changes))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    case, folder = real_device(sys.argv[1]), Path(sys.argv[2])
    alone = fm.run(case, comm=MPI.COMM_SELF)
    fm.run(revise(case, {"time.end": 0.1}), folder)
    split = fm.run(revise(case, {"solver.method": "direct", "noise.multiplicative": None}))
    assert split.summary["budget"]["closure"] < 1e-11
    assert_same_series(fm.run(case, folder, resume=True).series, alone.series)
    linear = {"source": None, "noise.multiplicative": None, "monitors": None, "solver": None}
    case = revise(case, linear | {"statistics.frequencies": [0.3], "time": None})
    found = [fm.spectrum(case, comm=c, verify=False) for c in (MPI.COMM_SELF, MPI.COMM_WORLD)]
    assert_same_series(*(each.spectrum for each in found), tolerance=1e-6)
    print("all agree")
