"""A wave around a ring of length 2π, for which the general equation has exact solutions."""

import math

import femaxwell as fm

UNIFORM = {"basis": ["1"]}
BOX_SCHEME = {"scheme": {"method": "fd"}, "mesh": {"box": [2 * math.pi], "cells": [9]}}


def ring(factor=None, **tables):
    """With a ``factor``, the exact solution is that times the free wave."""
    defaults = {
        "mesh": {"box": [2 * math.pi], "cells": [4]},
        "scheme": {"degree": 3},
        "boundaries": {"periodic": ["x"]},
        "time": {"step": 0.125, "end": 1},
        "initial": {"E": [0, 0, "sin(x)"], "H": [0, "-sin(x)", 0]},
        "solver": {"tolerance": 1e-11},
    }
    if factor:
        wave = f"({factor}) * sin(x - t)"
        defaults["exact"] = {"E": [0, 0, wave], "H": [0, f"-{wave}", 0]}
    return fm.Case(**{key: table for key, table in (defaults | tables).items() if table})


def growing(strength=1.0, **tables):
    """du = M u dt + strength · u dW₃: a geometric Brownian motion times the free wave."""
    G = {"E": [0, 0, f"{strength} * Ez"], "H": [0, f"{strength} * Hy", 0]}
    factor = f"exp({strength} * W3 - {strength**2 / 2} * t)"
    return ring(factor, **{"noise": {"ito": UNIFORM | G}} | tables)


def euler(equation, u):
    return equation.solve(u + equation.dt * equation.drift(u) + equation.noise(u), equation.dt)
