"""Discs, balls and cylinders.

About a centre, each angular order and polarisation is a line, to which ``lines`` applies. Its wave
ψ is a Bessel function of kr in a disc, with k² = −yz, and √r times one of the order l + ½ in a
ball. TE has V = ψ and I = ψ′/z, and TM has I = ψ and V = ψ′/y. The wall's condition is local, so
the series is exact for an absorbing wall at any distance.

An empty cavity of radius a rings where ψ or ψ′ is zero, at ka = x. A resistive wall gives it
Q = ωμa/2R, and for the zeros of ψ′ that times 1 − m²/x², or 1 − l(l + 1)/x². As in ``boxes``, that
is right to a share of about R². A pec cylinder of height h has k² = (x/a)² + (pπ/h)².
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special

from support.families.boxes import lossy_line
from support.families.drawing import (
    CELLS_PER_WAVE,
    Known,
    between,
    case_of,
    columns_of,
    isolated,
    one_of,
    rows,
    script,
    short,
)
from support.families.lines import METRES, Medium, Side, Wall, densities, energy, tables_of


@dataclass(frozen=True)
class Round:
    """A lossless ``medium`` within a wall, about the origin, and perhaps a core and its radius."""

    dimension: int
    radius: float
    wall: Wall
    core: tuple[float, Medium] | None = None
    medium: Medium = field(default_factory=Medium)
    unit: str | None = None


def probe_spectra(body, point, frequencies):
    """By component, at a point between the core and the wall."""
    point = np.array(point, float) if any(point) else 1e-5 * body.radius * np.eye(len(point))[0]
    r = np.linalg.norm(point)
    orders, counts = _orders(body, r, frequencies)
    te, tm = radial_lines(body, orders, r, frequencies)
    y, z = body.medium.y_and_z(frequencies, body.unit)
    outward, r, spectra = (point / r) ** 2, r * METRES[body.unit], {}
    for letter, own, other, n, inertia in (("E", te, tm, 0, y), ("H", tm, te, 1, z)):
        if body.dimension == 2:
            weights = counts / (2 * np.pi * r)
            radial = other[1 - n] @ (weights * orders**2) / abs(r * inertia) ** 2
            parts = [*(np.outer(outward, radial) + np.outer(1 - outward, other[n] @ weights))]
            parts.append(own[n] @ weights)
        else:
            weights = counts / (4 * np.pi * r**2)
            radial = other[1 - n] @ (weights * (orders**2 - 0.25)) / abs(r * inertia) ** 2
            along = (own[n] + other[n]) @ weights / 2
            parts = np.outer(outward, radial) + np.outer(1 - outward, along)
        spectra |= {letter + axis: part for axis, part in zip("xyz", parts, strict=True)}
    return spectra


def power_spectrum(body, frequencies):
    """What a warm core sends into a cold wall."""
    orders, counts = _orders(body, body.radius, frequencies)
    te, tm = radial_lines(body, orders, body.radius, frequencies)
    return (te[2] + tm[2]) @ counts


def radial_lines(body, orders, r, frequencies):
    """The densities of TE and of TM at the radius r, by frequency and order of Bessel function.

    They are those of the fields times √r in a disc, and times r in a ball.
    """
    column, metre = np.asarray(frequencies, float)[:, None], METRES[body.unit]

    def wave(function, medium, at, is_te):
        """V and the inward I."""
        y, z = medium.y_and_z(column, body.unit)
        k, at = np.sqrt(-y * z), at * metre
        k = k if medium.conductivity or medium.damping else abs(k)
        value = function(orders, k * at)
        slope = (orders + (body.dimension - 2) / 2) / at * value - k * function(orders + 1, k * at)
        return np.sqrt(at) * np.array([value, slope / z] if is_te else [slope / y, value])

    def carried(side, start, sign, is_te):
        """To r. The sign is that of an inward I."""
        J, Y = (wave(f, body.medium, start, is_te) for f in (special.jv, special.yv))
        wronskian, current = J[0] * Y[1] - J[1] * Y[0], sign * side.I
        a, b = side.V * Y[1] - current * Y[0], current * J[0] - side.V * J[1]
        J, Y = (wave(f, body.medium, r, is_te) for f in (special.jv, special.yv))
        voltage, current = a / wronskian * J + b / wronskian * Y
        return Side(voltage, sign * current, side.P, side.W).normalised()

    def inner(is_te):
        if not body.core:
            return Side(*wave(special.jv, body.medium, r, is_te), 0, 0).normalised()
        radius, medium = body.core
        voltage, current, *_ = Side(*wave(special.jve, medium, radius, is_te), 0, 0).normalised()
        power = (voltage * current.conj()).real
        side = Side(voltage, current, power, power * energy(medium.temperature, body.unit))
        return carried(side, radius, 1, is_te)

    wall = body.wall.side(body.medium, body.unit)
    return [densities(inner(te), carried(wall, body.radius, -1, te)) for te in (True, False)]


def _orders(body, r, frequencies):
    """The orders that count, and the number of waves in each."""
    ratios = [body.radius / r] if body.wall.temperature else []
    ratios += [r / body.core[0]] if body.core and body.core[1].temperature else []
    travelling = 2 * np.pi * body.radius / body.medium.wavelength(max(frequencies), body.unit)
    n = np.arange(int(travelling + 4 + 11 / np.log(min(ratios))))
    return (n, 1 + (n > 0)) if body.dimension == 2 else (n + 1.5, 2 * n + 3)


def _zeros(dimension, highest):
    """Each x up to the highest, with its share of the Q of a zero of ψ."""
    grid, found = np.arange(0.5, highest, 0.05), []
    for n in range(dimension - 2, int(highest) + 1):
        shift = (dimension - 2) / 2

        def value(x, order=n + shift):
            return special.jv(order, x)

        def slope(x, order=n + shift, shift=shift):
            return x * special.jvp(order, x) + shift * special.jv(order, x)

        for function in (value, slope):
            for at in np.flatnonzero(np.diff(np.sign(function(grid)))):
                x = optimize.brentq(function, grid[at], grid[at + 1], xtol=1e-14)
                found.append((x, 1 - (function is slope) * n * (n + 2 * shift) / x**2))
    return sorted(found)


def resistive_lines(body):
    """(frequency, Q) of the lowest modes of an empty cavity."""
    epsilon, mu = body.medium.absolute(body.unit)
    radius, q = body.radius * METRES[body.unit], np.sqrt(mu / epsilon) / (2 * body.wall.resistance)
    return [
        (x / (2 * np.pi * radius * np.sqrt(epsilon * mu)), q * x * share)
        for x, share in _zeros(body.dimension, 9)
    ]


def cylinder_lines(radius, height, medium):
    """(frequency, Q) of the lowest modes of a pec cylinder that a lossy medium fills."""
    return sorted(
        lossy_line(np.hypot(x / radius, p * np.pi / height), medium)
        for zeros, first in ((special.jn_zeros, 0), (special.jnp_zeros, 1))
        for m in range(5)
        for x in zeros(m, 2)
        for p in range(first, 5)
    )


def round_case(body, folder, sizes, order, degree, frequencies, probes, has_monitor=False):
    """A case and its true spectra. ``sizes`` are the cells' at the wall and at the core."""
    shape, solid, face = (
        ("Disk", "Surface", "Curve") if body.dimension == 2 else ("Sphere", "Volume", "Surface")
    )
    lines = ['SetFactory("OpenCASCADE");', f"{shape}(1) = {{0, 0, 0, {body.radius}}};"]
    media = {}
    if body.core:
        lines += [
            f"{shape}(2) = {{0, 0, 0, {body.core[0]}}};",
            f"BooleanFragments{{ {solid}{{1, 2}}; Delete; }}{{}}",
            f'Physical {solid}("core") = {{2}};',
        ]
        media["core"] = body.core[1]
    lines += [
        f'Physical {solid}("rest") = {{{3 if body.core else 1}}};',
        f'Physical {face}("wall") = CombinedBoundary{{ {solid}{{:}}; }};',
        f"MeshSize{{ PointsOf{{ {solid}{{:}}; }} }} = {sizes[0]};",
        f"Mesh.MeshSizeMax = {max(sizes)};",
    ]
    if body.core:
        lines.append(f"MeshSize{{ PointsOf{{ {solid}{{2}}; }} }} = {sizes[1]};")
    case = case_of(
        script(folder, lines, order=order, unit=body.unit),
        degree,
        frequencies,
        step=0.05 / max(frequencies) if body.unit else 0.1,
        probes=probes,
        monitors={"sky": {"power_through": "wall"}} if has_monitor else None,
        **tables_of(media | {"rest": body.medium}, {"wall": body.wall}),
    )
    spectrum = columns_of(probes, lambda point: probe_spectra(body, point, frequencies))
    return case, spectrum | ({"sky": power_spectrum(body, frequencies)} if has_monitor else {})


def _point(random, dimension, r):
    direction = random.normal(size=dimension)
    return [short(x) for x in r * direction / np.linalg.norm(direction)]


def round_body(random, folder):
    """A warm disc or ball within an absorbing wall."""
    dimension, order = one_of(random, 2, 2, 2, 2, 3), one_of(random, 1, 2, 2)
    radius, top = between(random, 0.5, 1), between(random, 0.15, 0.6)
    core = Medium(between(random, 1.5, 6), between(random, 0.3, 5), between(random, 0.3, 3))
    if dimension == 2:
        degree, wall = one_of(random, 1, 2, 3, 4), short(radius * between(random, 1.8, 3))
        per_wave = CELLS_PER_WAVE[degree] * between(random, 0.6, 2)
        sizes = [
            short(np.clip(medium.wavelength(top) / per_wave, a * (degree + 1) / 22, 0.8 * a))
            for medium, a in ((Medium(), wall), (core, radius))
        ]
    else:
        degree, wall = one_of(random, 1, 2, 2), short(radius * between(random, 2, 2.5))
        top, coarseness = between(random, 0.15, 0.35) / radius, between(random, 0.7, 1)
        sizes = [short(coarseness * a) for a in (wall, radius)]
    body = Round(dimension, wall, Wall("absorbing"), (radius, core))
    has_monitor = dimension == 2 and random.random() < 0.5
    count = 1 if dimension == 3 else random.integers(1 - has_monitor, 3 - has_monitor)
    probes = {
        f"p{n}": _point(
            random,
            dimension,
            random.uniform((1.25 if dimension == 2 else 1.5) * radius, 0.8 * wall),
        )
        for n in range(count)
    }
    frequencies = rows(random, top / between(random, 1.5, 3), top, 8)
    return Known(
        *round_case(body, folder, sizes, order, degree, frequencies, probes, has_monitor), []
    )


def round_cavity(random, folder):
    """A circle or a sphere with a warm resistive wall, or for its peaks only a lossy cylinder."""
    dimension, order = one_of(random, 2, 2, 2, 3), one_of(random, 1, 2, 2)
    radius, medium = between(random, 0.5, 1.5), Medium(between(random, 1, 3))
    if dimension == 3 and random.random() < 0.5:
        return _cylinder(random, folder, radius, order)
    wall = Wall("resistive", between(random, 2e-4, 2e-3), between(random, 0.3, 3))
    body = Round(dimension, radius, wall, medium=medium)
    lines = resistive_lines(body)
    top = lines[random.integers(5 if dimension == 2 else 2)][0] * random.uniform(1.06, 1.15)
    if dimension == 2:
        degree = one_of(random, 1, 2, 3, 4)
        size = medium.wavelength(top) / (CELLS_PER_WAVE[degree] * between(random, 1, 3.5))
        size = np.clip(size, radius * (degree + 1) / 24, 0.8 * radius)
    else:
        degree = one_of(random, 2, 2, 3)
        size = radius * between(random, 0.6, 0.9) * (1.2 if degree == 3 else 1)
    probes = {"p": _point(random, dimension, radius * random.uniform(0.1, 0.65))}
    frequencies = rows(random, lines[0][0] * random.uniform(0.4, 0.9), top)
    case, spectrum = round_case(body, folder, [short(size)], order, degree, frequencies, probes)
    return Known(case, spectrum, isolated(lines, frequencies))


def _cylinder(random, folder, radius, order):
    height, degree = short(radius * between(random, 0.8, 1.7)), one_of(random, 1, 2, 2, 3)
    medium = Medium(between(random, 1, 3), between(random, 0.005, 0.1))
    lines = cylinder_lines(radius, height, medium)
    frequencies = rows(random, 0.8 * lines[0][0], 1.1 * lines[random.integers(2)][0])
    if not (peaks := isolated(lines, frequencies)):
        return _cylinder(random, folder, radius, order)
    text = ['SetFactory("OpenCASCADE");', f"Cylinder(1) = {{0, 0, 0, 0, 0, {height}, {radius}}};"]
    size = short(radius * (0.2 + 0.2 * degree) * between(random, 1, 1.4))
    square = f"(x - {0.4 * radius:.3g})^2 + y^2 + (z - {0.3 * height:.3g})^2"
    spot = f"exp(-({square}) / {radius**2 / 2:.3g})"
    case = case_of(
        script(folder, text, size=size, order=order),
        degree,
        frequencies,
        medium=medium.table,
        noise={"additive": {"E": [0, 0, 1], "H": [0, 0, 1], "basis": [spot]}},
        probes={"p": [*_point(random, 2, 0.5 * radius), short(height * random.uniform(0.2, 0.4))]},
    )
    return Known(case, {}, peaks)
