"""Cases with open walls, and their closed forms. Run under mpirun, it compares the ranks."""

import logging
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy import constants, special

import femaxwell as fm
from femaxwell.case.model import revise
from support.devices import assert_same_series

# A body of radius 1 within a wall at the radius `sky`. `eighth` keeps x, y, z > 0 alone.
ROUND = """
SetFactory("OpenCASCADE");
DefineConstant[ sky = 1.5, h = 0.5, eighth = 0, dimension = 3 ];
e = 1e-3;
If (dimension == 3)
  Sphere(1) = {0, 0, 0, 1}; Sphere(2) = {0, 0, 0, sky};
  If (eighth)
    Box(3) = {0, 0, 0, 9, 9, 9};
    BooleanIntersection(4) = { Volume{1}; Delete; }{ Volume{3}; };
    BooleanIntersection(5) = { Volume{2}; Delete; }{ Volume{3}; Delete; };
  EndIf
  v() = BooleanFragments{ Volume{:}; Delete; }{};
  Physical Volume("body") = {v(0)}; Physical Volume("air") = {v(1)};
  outer() = Abs(CombinedBoundary{ Volume{:}; });
  If (eighth)
    x() = Surface In BoundingBox{-e, -9, -9, e, 9, 9}; Physical Surface("x") = {x()};
    y() = Surface In BoundingBox{-9, -e, -9, 9, e, 9}; Physical Surface("y") = {y()};
    z() = Surface In BoundingBox{-9, -9, -e, 9, 9, e}; Physical Surface("z") = {z()};
    outer() -= {x(), y(), z()};
  EndIf
  Physical Surface("sky") = {outer()};
  MeshSize{ PointsOf{ Volume{:}; } } = 1.6 * h; MeshSize{ PointsOf{ Volume{v(0)}; } } = h;
Else
  Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, sky};
  v() = BooleanFragments{ Surface{:}; Delete; }{};
  Physical Surface("body") = {v(0)}; Physical Surface("air") = {v(1)};
  Physical Curve("sky") = CombinedBoundary{ Surface{:}; };
  MeshSize{ PointsOf{ Surface{:}; } } = h;
EndIf
Mesh.ElementOrder = 2;
"""
BODY = {"permittivity": 4, "conductivity": 2}


def round_body(folder, frequencies, parameters, **tables):
    (file := Path(folder, "round.geo")).write_text(ROUND)
    defaults = {
        "mesh": {"file": file, "parameters": parameters, "unit": tables.pop("unit", None)},
        "scheme": {"degree": 2},
        "regions": {"body": BODY},
        "boundaries": {"open": ["sky"]},
        "noise": {"thermal": {"regions": {"body": 1}}},
        "monitors": {"sky": {"power_through": "sky"}},
        "statistics": {"frequencies": frequencies},
    }
    return fm.Case(**defaults | tables)


def by_eighths(folder, frequencies, parameters, **tables):
    """The ball's cases, each with how many of the eight choices of walls it stands for."""
    for count, pec in zip((1, 3, 3, 1), range(4), strict=True):
        walls = {"open": ["sky"], "pec": list("xyz"[:pec]), "pmc": list("xyz"[pec:])}
        eighth = parameters | {"eighth": 1}
        yield count, round_body(folder, frequencies, eighth, boundaries=walls, **tables)


def emitted(x, permittivity, dimension=3):
    """The power over kT of a ball, or of a cylinder's waves across its axis, of the size x = kR."""
    index, orders = np.sqrt(permittivity + 0j), np.arange(dimension - 2, 25)[:, None]
    nu, half = orders + (dimension - 2) / 2, (dimension - 2) / 2

    def radial(function, slope, z):
        return function(nu, z), slope(nu, z) + half * function(nu, z) / z

    inside, power = radial(special.jv, special.jvp, index * x), 0
    leaving = radial(special.hankel1, special.h1vp, x)
    coming = leaving[0].conj(), leaving[1].conj()
    for ratio in (index, 1 / index):
        slope = ratio * inside[1] / inside[0]
        S = (coming[1] - slope * coming[0]) / (leaving[1] - slope * leaving[0])
        counts = 2 * orders + 1 if dimension == 3 else 1 + (orders > 0)
        power += (counts * (1 - abs(S) ** 2)).sum(axis=0)
    return power


WIDTH, PLUG, AIR = 22.86, 10, 5
PLUGGED = f"""
SetFactory("OpenCASCADE");
Box(1) = {{{-AIR}, 0, 0, {AIR}, {WIDTH}, 4}};
Box(2) = {{0, 0, 0, {PLUG}, {WIDTH}, 4}};
Box(3) = {{{PLUG}, 0, 0, {AIR}, {WIDTH}, 4}};
BooleanFragments{{ Volume{{:}}; Delete; }}{{}}
Physical Volume("air") = {{1, 3}}; Physical Volume("plug") = {{2}};
Physical Surface("in") = Surface In BoundingBox{{-99, -1, -1, {1 - AIR}, 99, 9}};
Physical Surface("out") = Surface In BoundingBox{{{PLUG + 1}, -1, -1, 99, 99, 9}};
MeshSize{{ PointsOf{{ Volume{{:}}; }} }} = 6;
"""
# One period of a row of rods, which the waves cross along y.
GRATING = """
SetFactory("OpenCASCADE");
DefineConstant[ gap = 0.2 ];
Rectangle(1) = {0, -0.2 - gap, 0, 1, 0.4 + 2 * gap}; Disk(2) = {0.4, 0, 0, 0.3, 0.2};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("rod") = {2}; Physical Surface("air") = {3};
Physical Curve("below") = Curve In BoundingBox{-1, -9, -1, 2, -0.21, 1};
Physical Curve("above") = Curve In BoundingBox{-1, 0.21, -1, 2, 9, 1};
MeshSize{ PointsOf{ Surface{:}; } } = 0.2; MeshSize{ PointsOf{ Surface{2}; } } = 0.12;
Mesh.ElementOrder = 2;
"""


def plug(frequencies, air=(AIR, AIR)):
    """S₁₁, S₂₁ and S₂₂ of a lossy plug in a guide's TE₁₀ mode, for the time factor e^(+iωt)."""
    k, cutoff = 2e-3 * np.pi * frequencies / constants.c, np.pi / WIDTH
    permittivity = 2.5 - 0.5j / (2 * np.pi * frequencies * constants.epsilon_0)
    outside, inside = np.sqrt(k**2 - cutoff**2 + 0j), np.sqrt(permittivity * k**2 - cutoff**2)
    r, crossing = (outside - inside) / (outside + inside), np.exp(-1j * inside * PLUG)
    echoes, (first, second) = 1 - (r * crossing) ** 2, (np.exp(-1j * outside * d) for d in air)
    R, T = r * (1 - crossing**2) / echoes, (1 - r**2) * crossing / echoes
    return (k > cutoff) * np.array([R * first**2, T * first * second, R * second**2])


def scattering(result):
    found = result.summary["scattering"]
    return np.array(found["real"]) + 1j * np.array(found["imaginary"]), np.array(found["stderr"])


def noisy_guide(**changes):
    """A short guide with warm open ends, a current and a multiplicative noise."""
    tables = {
        "mesh": {"box": [1, 0.7, 1], "cells": [2, 2, 2]},
        "time": {"step": 0.2, "end": 0.6},
        "boundaries": {"open": ["zmin", "zmax"]},
        "initial": {"E": [0, "sin(pi*x)", "y"]},
        "source": {"J": [0, "x * sin(4*t)", 1]},
        "noise": {"multiplicative": {"modes": 2}, "thermal": {"walls": {"zmin": 1}}},
        "ensemble": {"samples": 3, "groups": 1},
        "solver": {"tolerance": 1e-13},
        "probes": {"p": [0.3, 0.4, 0.7]},
        "monitors": {name: {"power_through": name} for name in ("zmin", "zmax")},
        "statistics": {"frequencies": [0.6, 0.8]},
        "output": {"fields_every": 0},
    }
    return fm.Case(**tables | changes)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    case, folder = noisy_guide(), Path(sys.argv[1])
    alone = fm.run(case, comm=MPI.COMM_SELF)
    fm.run(revise(case, {"time.end": 0.2}), folder)
    split = fm.run(case, folder, resume=True)
    assert split.summary["budget"]["closure"] < 1e-11
    assert_same_series(split.series, alone.series)
    linear = {"source": None, "noise.multiplicative": None, "time": None}
    linear |= {"monitors.heat.heat_between": ["zmin", "zmax"], "solver": {"tolerance": 1e-7}}
    case = revise(case, linear | {"statistics.frequencies": [0.6]})
    found = [fm.spectrum(case, comm=c, verify=False) for c in (MPI.COMM_SELF, MPI.COMM_WORLD)]
    assert_same_series(*(each.spectrum for each in found), tolerance=1e-4)
    np.testing.assert_allclose(*(scattering(each)[0] for each in found), atol=1e-6)
    print("all agree")
