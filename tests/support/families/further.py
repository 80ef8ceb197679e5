"""Two families that are held out: nothing was tuned on them.

A sector has straight pec or pmc sides and a warm arc. Its waves are the lines of ``rounds``, with
the orders nπ/α for the opening α, or (n + ½)π/α between unlike sides. Below the order 1 the
fields are singular at the tip, so a mesh converges slowly.

A periodic cell has a noise with the correlation length ℓ. Its plane waves are independent, with
variances c ∝ exp(−k²ℓ²/2) that add up to 1. So a density is 2 Σ c |(−iω − M)⁻¹a|², where M is the
6 × 6 matrix of the wave vector k, and is the same at every point.
"""

import itertools

import numpy as np
from scipy import special

from support.families.drawing import (
    CELLS_PER_WAVE,
    COMPONENTS,
    Known,
    between,
    case_of,
    columns_of,
    one_of,
    rows,
    script,
    short,
)
from support.families.lines import Medium, Wall, tables_of
from support.families.rounds import Round, radial_lines


def sector_spectra(body, opening, sides, point, frequencies):
    r, angle = np.hypot(*point), np.arctan2(point[1], point[0]) % (2 * np.pi)
    highest = 2 * np.pi * body.radius / body.medium.wavelength(max(frequencies))
    highest += 4 + 11 / np.log(body.radius / r)
    orders = (np.arange(highest * opening / np.pi) + (sides[0] != sides[1]) / 2) * np.pi / opening
    te, tm = radial_lines(body, orders, r, frequencies)
    y, z = body.medium.y_and_z(np.asarray(frequencies)[:, None])
    weights, spectra = (1 + (orders > 0)) / (opening * r), {}
    # The axial field is ψ times the shape. The other is its gradient, turned by a right angle.
    for axial, other, line, inertia, node in (("E", "H", te, z, "pec"), ("H", "E", tm, y, "pmc")):
        of_psi = line[0 if axial == "E" else 1]
        phase = orders * angle - (np.pi / 2 if sides[0] == node else 0)
        shape, turn = np.cos(phase), -orders * np.sin(phase)
        # Only the arc is warm, so every wave is the regular one, and ψ′/ψ is known.
        k = np.sqrt(abs(y * z))
        slope = k * special.jvp(orders, k * r) / special.jv(orders, k * r) * shape
        cos, sin = np.cos(angle), np.sin(angle)
        gradient = cos * slope - sin * turn / r, sin * slope + cos * turn / r
        spectra[f"{axial}z"] = of_psi * shape**2 @ weights
        for name, part in zip("yx", gradient, strict=True):
            spectra[other + name] = of_psi * abs(part / inertia) ** 2 @ weights
    return spectra


def sector(random, folder):
    opening = np.pi * one_of(random, between(random, 0.4, 1), *[between(random, 1.1, 1.9)] * 3)
    sides = one_of(random, ("pec", "pec"), ("pec", "pec"), ("pmc", "pmc"), ("pec", "pmc"))
    radius, temperature = between(random, 0.7, 1.5), between(random, 0.3, 3)
    resistive = Wall("resistive", between(random, 0.1, 1), temperature)
    wall = one_of(random, Wall("absorbing", temperature=temperature), resistive)
    body = Round(2, radius, wall, medium=Medium(between(random, 1, 3)))
    degree, top = one_of(random, 1, 2, 3, 4), between(random, 0.25, 0.8)
    size = body.medium.wavelength(top) / (CELLS_PER_WAVE[degree] * between(random, 0.5, 2))
    size = short(np.clip(size, radius * (degree + 1) / 24, 0.5 * radius))
    lines = [f"Point(1) = {{0, 0, 0, {size / one_of(random, 1, 1, 4, 20)}}};"]
    for n, angle in enumerate(np.linspace(0, opening, 4), 2):
        x, y = radius * np.cos(angle), radius * np.sin(angle)
        lines.append(f"Point({n}) = {{{x}, {y}, 0, {size}}};")
    lines += [f"Circle({n}) = {{{n}, 1, {n + 1}}};" for n in (2, 3, 4)]
    lines += [
        "Line(1) = {1, 2}; Line(5) = {5, 1}; Curve Loop(1) = {1:5}; Plane Surface(1) = {1};",
        'Physical Surface("inside") = {1}; Physical Curve("arc") = {2:4};',
        'Physical Curve("first") = {1}; Physical Curve("second") = {5};',
    ]
    probes = {}
    for name in "ab":
        r, angle = radius * between(random, 0.08, 0.65), opening * random.uniform(0.1, 0.9)
        probes[name] = [short(r * np.cos(angle)), short(r * np.sin(angle))]
    frequencies = rows(random, top / between(random, 1.5, 4), top)
    walls = {"arc": wall, "first": Wall(sides[0]), "second": Wall(sides[1])}
    tables = tables_of({"inside": body.medium}, walls)
    case = case_of(script(folder, lines, order=2), degree, frequencies, probes=probes, **tables)
    spectrum = columns_of(probes, lambda at: sector_spectra(body, opening, sides, at, frequencies))
    return Known(case, spectrum, [])


def periodic_spectra(box, medium, length, amplitude, frequencies):
    counts = [int(7 * a / (2 * np.pi * length)) + 1 for a in box]
    numbers = np.array(list(itertools.product(*(range(-n, n + 1) for n in counts))))
    k = np.pad(2 * np.pi * numbers / box, ((0, 0), (0, 3 - len(box))))
    variances = np.exp(-(k**2).sum(axis=1) * length**2 / 2)
    curl = 1j * np.cross(np.eye(3), k[:, None])
    M = np.block([[0 * curl - medium.conductivity * np.eye(3), curl], [-curl, 0 * curl]])
    M = M / np.repeat(medium.absolute(None), 3)[:, None] - medium.damping * np.eye(6)
    shifted = -2j * np.pi * np.reshape(frequencies, (-1, 1, 1, 1)) * np.eye(6) - M
    total = 2 * variances @ abs(np.linalg.inv(shifted) @ amplitude) ** 2 / variances.sum()
    return dict(zip(COMPONENTS, total.T, strict=True))


def periodic_cell(random, folder):
    dimension = one_of(random, 1, 2, 2, 2, 3)
    box = [between(random, 0.8, 1.3) for _ in range(dimension)]
    degree = one_of(random, 2, 2, 3) if dimension == 3 else one_of(random, 1, 2, 3, 4)
    length = between(random, *((0.04, 0.2), (0.1, 0.3), (0.25, 0.4))[dimension - 1])
    conductivity = one_of(random, 0, between(random, 0.2, 2))
    medium = Medium(between(random, 1, 3), conductivity, damping=between(random, 0.1, 1))
    top = short(between(random, 0.1, 0.35) / length / np.sqrt(medium.permittivity))
    frequencies = rows(random, top / between(random, 2, 5), top)
    size = (
        min(medium.wavelength(top), 4 * length) / CELLS_PER_WAVE[degree] / between(random, 0.4, 1.6)
    )
    most = (100, 36 // (degree + 1), 5 - degree)[dimension - 1]
    cells = [int(np.clip(round(a / size), 2, most)) for a in box]
    amplitude = [one_of(random, -1, 1) * between(random, 0.3, 2) for _ in range(6)]
    probes = {"p": [short(a * random.uniform(0.05, 0.95)) for a in box]}
    case = case_of(
        {"box": box, "cells": cells},
        degree,
        frequencies,
        medium=medium.table,
        boundaries={"periodic": list("xyz"[:dimension])},
        noise={"additive": {"E": amplitude[:3], "H": amplitude[3:], "correlation_length": length}},
        probes=probes,
    )
    truth = periodic_spectra(box, medium, length, amplitude, frequencies)
    return Known(case, columns_of(probes, lambda _: truth), [])


FURTHER = {"sector": sector, "periodic_cell": periodic_cell}
