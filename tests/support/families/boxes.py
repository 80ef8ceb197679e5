"""Rectangles and boxes of high Q.

Between pec walls, a mode with the wave vector k has Eᵢ = eᵢ times a cosine along the axis i and
sines along the others, and Hᵢ = hᵢ times the opposite. Then curl E is k × e, and curl H is −k × h.
A noise of one such shape drives only these six numbers, so its spectrum is 2|(−iω − M)⁻¹a|² with a
6 × 6 matrix M. The poles decay at σ + κ/2ε, and have ω² = k²/εμ − (κ/2ε)².

Resistive walls give 1/Q = ∮R|H_t|² / (ωμ∫|H|²), as an eigenvalue over the h that are normal to k.
Time reversal makes the decay odd in R and the frequency even, so both are right to a share of
about R², which is below 1e-5 here.
"""

import itertools

import numpy as np
from scipy.linalg import null_space

from support.families.drawing import (
    CELLS_PER_WAVE,
    COMPONENTS,
    Known,
    between,
    case_of,
    columns_of,
    isolated,
    one_of,
    rows,
    short,
)
from support.families.lines import Medium


def lossy_line(wavenumber, medium):
    """The frequency and Q of a mode in a uniform medium."""
    half = medium.conductivity / (2 * medium.permittivity)
    omega = np.sqrt(wavenumber**2 / (medium.permittivity * medium.permeability) - half**2)
    return omega / (2 * np.pi), omega / (2 * (medium.damping + half))


def driven_spectra(box, medium, drives, point, frequencies):
    """By component. A drive is the place of a component and the mode numbers of its shape."""
    total = np.zeros((len(frequencies), 6))
    inertia = np.repeat(medium.absolute(None), 3)
    for component, numbers in drives:
        k = _wave_vector(box, numbers)
        cross = np.cross(np.eye(3), k)
        loss = medium.conductivity * np.eye(3)
        M = np.block([[-loss, -cross], [-cross, 0 * loss]])
        M = M / inertia[:, None] - medium.damping * np.eye(6)
        shifted = -2j * np.pi * np.asarray(frequencies)[:, None, None] * np.eye(6) - M
        shapes = [
            np.prod([getattr(np, f)(k[i] * point[i]) for i, f in enumerate(_factors(n, len(box)))])
            for n in range(6)
        ]
        total += 2 * abs(np.linalg.inv(shifted)[:, :, component] * shapes) ** 2
    # Round-off is all that there is of the components that nothing drives.
    total[:, total.max(axis=0) < 1e-24 * total.max()] = 0
    return dict(zip(COMPONENTS, total.T, strict=True))


def resistive_lines(box, resistances, highest, medium=None, components=(0, 1, 2)):
    """(frequency, Q) up to that frequency, of the modes that have only these components of H.

    ``resistances`` has a pair for each axis.
    """
    medium, lines = medium or Medium(), []
    index = np.sqrt(medium.permittivity * medium.permeability)
    for numbers in itertools.product(*(range(int(2 * highest * index * a) + 1) for a in box)):
        k = _wave_vector(box, numbers)
        present = [i for i in components if i >= len(box) or numbers[i]]
        omega = np.linalg.norm(k) / index
        if not (present and 0 < omega <= 2 * np.pi * highest):
            continue
        walls = np.sum(resistances, axis=1) * (1 + (np.array(numbers) > 0)) / box
        losses = [sum(wall for j, wall in enumerate(walls) if j != i) for i in present]
        basis = null_space(k[None, present])
        for loss in np.linalg.eigvalsh(basis.T @ np.diag(losses) @ basis):
            lines.append((omega / (2 * np.pi), omega * medium.permeability / loss))
    return sorted(lines)


def _wave_vector(box, numbers):
    return np.pad(np.pi * np.divide(numbers, box), (0, 3 - len(box)))


def _factors(component, dimension):
    is_electric, own = component < 3, component % 3
    return ["cos" if (axis == own) == is_electric else "sin" for axis in range(dimension)]


def _shape(box, component, numbers):
    parts = zip(_factors(component, len(box)), numbers, "xyz", box, strict=False)
    return " * ".join(f"{f}({n} * pi * {x} / {a})" for f, n, x, a in parts)


def _box(random, is_solid):
    box = [between(random, 0.7, 1.4) for _ in range(2 + is_solid)]
    degree = one_of(random, 1, 2, 2, 3, 3) if is_solid else one_of(random, 1, 2, 3, 4)
    probes = {"p": [short(a * random.uniform(0.1, 0.9)) for a in box]}
    return box, degree, probes


def _mesh(random, box, degree, wavelength, fineness):
    size = wavelength / (CELLS_PER_WAVE[degree] * fineness)
    most = {1: 4, 2: 3, 3: 2}[degree] if len(box) == 3 else 48 // (degree + 1)
    if len(box) == 2 and random.random() < 0.5:
        return {"box": box, "size": short(max(size, max(box) / most))}
    return {"box": box, "cells": [int(np.clip(round(a / size), 1, most)) for a in box]}


def lossy_box(random, folder):
    """Additive noise of a few shapes, in a medium that conducts or damps a little."""
    is_solid = random.random() < 0.35
    box, degree, probes = _box(random, is_solid)
    permittivity, permeability = between(random, 1, 4), one_of(random, 1, 1, 1.5)
    decay = np.pi / np.sqrt(permittivity * permeability) / between(random, 20, 2000)
    conductivity, damping = one_of(random, (2, 0), (0, 1), (1, 0.5))
    medium = Medium(
        permittivity,
        short(conductivity * decay * permittivity),
        permeability=permeability,
        damping=short(damping * decay),
    )
    if is_solid:
        choices = [(2, (1, 1, 0)), (0, (0, 1, 1)), (1, (1, 0, 1)), (2, (1, 1, 1)), (5, (1, 0, 1))]
    else:
        choices = [(2, (1, 1)), (2, (2, 1)), (2, (1, 3)), (5, (1, 0)), (5, (1, 1)), (5, (1, 2))]
    drives = [choices[n] for n in random.permutation(len(choices))[: random.integers(1, 4)]]
    lines = [lossy_line(np.linalg.norm(_wave_vector(box, n)), medium) for _, n in drives]
    low, top = min(lines)[0], max(lines)[0]
    frequencies = rows(random, low * random.uniform(0.6, 0.95), top * random.uniform(1.05, 1.3))
    if random.random() < 0.3:
        # One row lies on a line's flank, where it is the most sensitive to a shift.
        f, q = lines[0]
        frequencies = np.sort(
            [*frequencies[:10], frequencies[-1], f * (1 + random.uniform(-2, 2) / q)]
        )
        frequencies = np.unique(frequencies)
    noises = {
        f"n{n}": {
            "EH"[component // 3]: np.eye(3)[component % 3].tolist(),
            "basis": [_shape(box, component, numbers)],
        }
        for n, (component, numbers) in enumerate(drives)
    }
    mesh = _mesh(random, box, degree, medium.wavelength(top), between(random, 0.3, 1.5))
    tables = {"medium": medium.table, "noise": {"additive": noises}, "probes": probes}
    spectrum = columns_of(probes, lambda at: driven_spectra(box, medium, drives, at, frequencies))
    return Known(
        case_of(mesh, degree, frequencies, **tables), spectrum, isolated(lines, frequencies)
    )


def resistive_box(random, folder):
    """Peaks only. The walls are warm, or a noise drives one polarisation of a rectangle."""
    is_solid = random.random() < 0.35
    box, degree, probes = _box(random, is_solid)
    medium, typical = Medium(between(random, 1, 3)), between(random, 2e-4, 1.5e-3)
    resistances = [[short(typical * between(random, 0.5, 1.5)) for _ in range(2)] for _ in box]
    spot = {"basis": [f"exp(-((x - {0.3 * box[0]:.3g})^2 + (y - {0.2 * box[1]:.3g})^2) / 0.1)"]}
    components, noise = (0, 1, 2), {"thermal": {"temperature": 1}}
    if not is_solid and random.random() < 0.7:
        components, field = one_of(random, ((0, 1), "E"), ((2,), "H"))
        noise = {"additive": spot | {field: [0, 0, 1]}}
    highest = (1.2 if is_solid else 2) / min(box) / np.sqrt(medium.permittivity)
    lines = resistive_lines(box, resistances, highest, medium, components)
    last = random.integers(3 if is_solid else 5)
    frequencies = rows(random, 0.85 * lines[0][0], 1.1 * lines[last][0])
    if not (peaks := isolated(lines, frequencies)):
        return resistive_box(random, folder)
    names = [f"{axis}{end}" for axis in "xyz"[: len(box)] for end in ("min", "max")]
    walls = {"resistive": dict(zip(names, itertools.chain(*resistances), strict=True))}
    mesh = _mesh(random, box, degree, medium.wavelength(lines[last][0]), between(random, 0.6, 2.5))
    tables = {"medium": medium.table, "boundaries": walls, "noise": noise, "probes": probes}
    return Known(case_of(mesh, degree, frequencies, **tables), {}, peaks)
