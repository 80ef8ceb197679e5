"""Meshes of fewer dimensions, and periodic ones."""

import numpy as np

from support import small_case

DISC = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\n'
# A cell that repeats along x and y, with a rod or a ball of another material in it.
RODS = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 0.8}; Disk(2) = {0.45, 0.4, 0, 0.25};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("inclusion") = {2}; Physical Surface("rest") = {3};
MeshSize{ PointsOf{ Surface{:}; } } = 0.25; MeshSize{ PointsOf{ Surface{2}; } } = 0.15;
"""
BALLS = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 0.8, 0.9}; Sphere(2) = {0.45, 0.4, 0.45, 0.25};
BooleanFragments{ Volume{1, 2}; Delete; }{}
Physical Volume("inclusion") = {2}; Physical Volume("rest") = {3};
MeshSize{ PointsOf{ Volume{:}; } } = 0.5; MeshSize{ PointsOf{ Volume{2}; } } = 0.2;
"""


def layers(thicknesses, size):
    """A script of the curves "1", "2", … along x, between the points "left" and "right"."""
    lines, x = [f"Point(1) = {{0, 0, 0, {size}}};"], 0
    for n, thickness in enumerate(thicknesses, 1):
        x += thickness
        lines.append(f"Point({n + 1}) = {{{x}, 0, 0, {size}}}; Line({n}) = {{{n}, {n + 1}}};")
        lines.append(f"Physical Curve({n}) = {{{n}}};")
    lines.append(f'Physical Point("left") = {{1}}; Physical Point("right") = {{{n + 1}}};')
    return "\n".join(lines) + "\n"


def script(folder, text, **keys):
    (folder / "mesh.geo").write_text(text)
    return {"file": folder / "mesh.geo", **keys}


def flat_case(mesh, periodic=None, **changes):
    """The small case, with a start that suits any dimension."""
    boundaries = changes.pop("boundaries", {}) | {"periodic": list(periodic) if periodic else None}
    start = {"initial": {"E": [0, "cos(2*pi*x)", "sin(2*pi*x)"]}}
    return small_case(mesh=mesh, boundaries=boundaries, **start | changes)


def grid(*cells):
    return {"box": [1, 0.8, 0.6][: len(cells)], "cells": list(cells)}


def stack(frequency, films):
    """R and T of films in vacuum, by transfer matrices. Each has a thickness, ε and κ."""
    omega, matrix = 2 * np.pi * frequency, np.eye(2)
    for thickness, permittivity, conductivity in films:
        n = np.sqrt(permittivity + 1j * conductivity / omega)
        cos, sin = np.cos(n * omega * thickness), np.sin(n * omega * thickness)
        matrix = matrix @ [[cos, -1j * sin / n], [-1j * n * sin, cos]]
    E, H = matrix.sum(axis=1)
    return abs((E - H) / (E + H)) ** 2, abs(2 / (E + H)) ** 2
