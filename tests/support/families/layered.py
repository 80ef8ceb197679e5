"""Near fields, gaps and multilayers. ``guides`` has their formulas."""

import numpy as np

from support.families.drawing import CELLS_PER_WAVE, Known, between, one_of, rows, short
from support.families.guides import Guide, guide_case
from support.families.lines import Medium, Wall


def _lossy(random, temperature=0):
    return Medium(between(random, 1, 8), between(random, 0.3, 5), temperature)


def _cold_wall(random):
    resistive = Wall("resistive", between(random, 0.05, 2))
    return one_of(random, Wall(), Wall("pmc"), Wall("absorbing"), resistive)


def _sides(random, count):
    return tuple(one_of(random, "pec", "pmc") for _ in range(count))


def near_field(random, folder):
    """Probes at several heights over a warm layer. A fifth are over a metal plate, in SI."""
    is_solid, is_metal = random.random() < 0.45, random.random() < 0.2
    degree = one_of(random, 1, 2, 2, 3) if is_solid else one_of(random, 1, 2, 3, 4)
    # Solves in a metal cost several times as much.
    degree = min(degree, 2) if is_solid and is_metal else degree
    widths = [between(random, 0.5, 0.9) for _ in range(1 + is_solid)]
    thickness, air = between(random, 0.15, 0.4), between(random, 0.8, 1.2)
    lowest = air * (between(random, 0.1, 0.5) if is_solid else between(random, 0.02, 0.2))
    heights = np.geomspace(
        lowest, air * between(random, 0.55, 0.85), 2 if is_solid else random.integers(2, 5)
    )
    if is_solid:
        finest = {1: 0.2, 2: 0.3, 3: 0.45}[degree] * np.sqrt(np.prod(widths) / 0.45)
        size = short(finest * between(random, 1, 1.5) * (1.3 if is_metal else 1))
    else:
        size = short(max(lowest * degree * between(random, 0.5, 5), 0.1 if is_metal else 0.04))
    if is_metal:
        unit, medium = "cm", Medium(1, between(random, 1e6, 6e7), between(random, 4, 400))
        ends = one_of(random, Wall(), Wall("pmc")), Wall()
        depth = 0.01 * thickness * between(random, 0.4, 3)
        top = short(1 / (4e-7 * np.pi**2 * medium.conductivity * depth**2))
    else:
        unit, medium = None, _lossy(random, between(random, 0.3, 3))
        ends, top = (_cold_wall(random), _cold_wall(random)), between(random, 0.1, 0.5)
    layers = [(thickness, medium), (air, Medium())]
    guide = Guide(layers, tuple(widths), _sides(random, len(widths)), ends, unit)
    probes = {
        f"p{n}": [*(short(w * random.uniform(0.1, 0.9)) for w in widths), short(thickness + height)]
        for n, height in enumerate(heights)
    }
    frequencies = rows(random, top / between(random, 1.5, 5), top, 6)
    sizes = [1.5 * size, size, max(size, min(3 * size, 0.6))]
    case, spectrum = guide_case(guide, folder, sizes, degree, frequencies, probes)
    if is_metal:
        # E, and an H that only its displacement current makes, are near the round-off of the rest.
        spectrum = {name: density for name, density in spectrum.items() if ".H" in name}
        floor = 1e-12 * max(density.max() for density in spectrum.values())
        spectrum = {name: density for name, density in spectrum.items() if density.min() > floor}
    return Known(case, spectrum, [])


def gap(random, folder):
    """The heat that a warm slab sends into a cold one."""
    is_solid = random.random() < 0.2
    if is_solid:
        degree, widths = one_of(random, 1, 2, 2), [between(random, 0.2, 0.4) for _ in range(2)]
        width = between(random, 0.01, 0.2)
        size = short(max(widths) * between(random, 0.5, 1.2))
    else:
        degree, widths = one_of(random, 1, 2, 3, 4), [between(random, 0.3, 1)]
        width = between(random, 0.004, 0.1)
        size = short(max(width * degree * between(random, 0.5, 20), widths[0] * degree / 30))
    layers = [
        (between(random, 0.2, 0.4), _lossy(random, between(random, 0.3, 3))),
        (width, Medium()),
        (between(random, 0.2, 0.4), _lossy(random)),
    ]
    ends = _cold_wall(random), _cold_wall(random)
    guide = Guide(layers, tuple(widths), _sides(random, len(widths)), ends)
    top, outer = between(random, 0.1, 0.5), max(size, min(4 * size, 0.3))
    frequencies = rows(random, top / between(random, 1.5, 4), top, 6)
    sizes = [outer, size, size, outer]
    return Known(*guide_case(guide, folder, sizes, degree, frequencies, planes={"heat": 2}), [])


def multilayer(random, folder):
    """A stack with one or two warm films between spacers, and an absorbing end on the right."""
    kind = one_of(random, "plain", "skin", "long")
    degree, top = one_of(random, 1, 2, 3, 4), between(random, 0.4, 1.5)

    def clear():
        waves = between(random, 2, 6) if kind == "long" else between(random, 0.15, 1)
        medium = Medium(between(random, 1, 9), permeability=one_of(random, 1, 1, 1, 2))
        return short(waves * medium.wavelength(top)), medium

    def warm():
        temperature = between(random, 0.3, 3)
        if kind == "skin":
            return between(random, 0.05, 0.4), Medium(1, between(random, 100, 1e4), temperature)
        damped = Medium(between(random, 1, 6), 0, temperature, damping=between(random, 0.2, 2))
        lossy = _lossy(random, temperature)
        return between(random, 0.1, 1), one_of(random, lossy, lossy, damped)

    inner = [warm() for _ in range(random.integers(1, 3))]
    inner += [clear() for _ in range(random.integers(3))]
    layers = [clear(), *(inner[n] for n in random.permutation(len(inner))), clear()]
    left = one_of(random, Wall("absorbing"), _cold_wall(random), Wall("absorbing", temperature=1))
    guide = Guide(layers, ends=(left, Wall("absorbing")))
    per_wave = CELLS_PER_WAVE[degree] * between(random, 0.3, 1.5)
    sizes = [medium.wavelength(top) / per_wave for _, medium in layers]
    # A skin gets a few cells, whether they resolve it or not.
    most = one_of(random, 4, 12, 40) if kind == "skin" else 100
    sizes = [
        max(size, thickness / most) if medium.conductivity else size
        for size, (thickness, medium) in zip(sizes, layers, strict=True)
    ]
    planes = {"right": len(layers)} | ({"left": 0} if left == Wall("absorbing") else {})
    levels = guide.levels
    probes = {
        name: [float(levels[n] + short(layers[n][0] * random.uniform(0.1, 0.9)))]
        for name, n in (("a", 0), ("b", len(layers) - 1))
        if random.random() < 0.7
    }
    frequencies = rows(random, top / between(random, 1.2, 4), top)
    return Known(*guide_case(guide, folder, sizes, degree, frequencies, probes, planes), [])
