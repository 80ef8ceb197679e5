"""Thermal spectra in a rectangular guide that is filled with layers, in any dimension.

The layers lie along the mesh's last axis, from 0. Each pair of sides is pec or pmc. A mode with
the transverse wave number k is a line with γ² = k² + yz, and the impedance z/γ if it is TE, or γ/y
if TM. No end couples the modes, so their densities add up. V and I are the transverse E and H, and
the axial fields are k·I/y for TM and k·V/z for TE. The sum of the powers is Polder and Van Hove's.
"""

from dataclasses import dataclass

import numpy as np

from support import flat
from support.families.drawing import case_of, columns_of, script
from support.families.lines import METRES, Medium, Side, Wall, densities, energy, tables_of

# Modes count until k times the distance to what is warm reaches this.
REACH = 13


@dataclass(frozen=True)
class Guide:
    layers: list[tuple[float, Medium]]
    # For each axis of the mesh but the last.
    widths: tuple[float, ...] = ()
    sides: tuple[str, ...] = ()
    ends: tuple[Wall, Wall] = Wall(), Wall()
    unit: str | None = None

    @property
    def levels(self):
        return np.cumsum([0, *(thickness for thickness, _ in self.layers)]).round(12)


def probe_spectra(guide, point, frequencies):
    """By component. Only on a line may the point be in a warm layer; Ex and Hx are then 0."""
    *across, height = point
    k, weights = _modes(guide, _clearance(guide, height), frequencies, across)
    (first, second, normal_e, normal_h), (te, tm) = weights, _lines(guide, height, k, frequencies)
    layer = np.searchsorted(guide.levels[1:-1], height)
    y, z = guide.layers[layer][1].y_and_z(frequencies, guide.unit)
    one, two, axial = ("yzx", "xzy", "xyz")[len(across)]
    spectra = {
        f"E{one}": te[0] @ first[0] + tm[0] @ first[1],
        f"E{two}": te[0] @ second[0] + tm[0] @ second[1],
        f"E{axial}": tm[1] @ normal_e / abs(y) ** 2,
        f"H{one}": te[1] @ second[0] + tm[1] @ second[1],
        f"H{two}": te[1] @ first[0] + tm[1] @ first[1],
        f"H{axial}": te[0] @ normal_h / abs(z) ** 2,
    }
    return dict(sorted(spectra.items()))


def power_spectrum(guide, height, frequencies):
    """Along the last axis. Except on a line, the plane may touch nothing that is warm."""
    k, (first, second, *_) = _modes(guide, _clearance(guide, height), frequencies)
    te, tm = _lines(guide, height, k, frequencies)
    return te[2] @ (first[0] + second[0]) + tm[2] @ (first[1] + second[1])


def _clearance(guide, height):
    levels = guide.levels
    spans = [levels[n : n + 2] for n, (_, each) in enumerate(guide.layers) if each.temperature]
    spans += [
        (at, at) for at, end in zip(levels[[0, -1]], guide.ends, strict=True) if end.temperature
    ]
    return min(max(low - height, height - high, 0) for low, high in spans)


def _modes(guide, clearance, frequencies, across=None):
    """k, and the squares of the shapes at a point, or without one their integrals.

    Those are of the two transverse components of E, each for TE and TM, then of the axial E and H.
    """
    metre, axes = METRES[guide.unit], []
    travelling = (
        2
        * np.pi
        * max(frequencies)
        * max(np.sqrt(np.prod(medium.absolute(guide.unit))) for _, medium in guide.layers)
    )
    for axis, (width, kind) in enumerate(zip(guide.widths, guide.sides, strict=True)):
        spacing = np.pi / (width * metre)
        k = spacing * np.arange((REACH / (clearance * metre) + travelling) / spacing + 3)
        if across is None:
            sine, cosine = 1.0 * (k > 0), np.ones(len(k))
        else:
            phase = k * across[axis] * metre
            sine, cosine = np.array([2 * np.sin(phase) ** 2, (1 + (k > 0)) * np.cos(phase) ** 2])
            sine, cosine = sine / (width * metre), cosine / (width * metre)
        # The shapes of an E along these walls, and of one that is normal to them.
        axes.append([k, sine, cosine] if kind == "pec" else [k, cosine, sine])
    axes += [[[0], [1], [1]]] * (2 - len(axes))
    (k1, t1, n1), (k2, t2, n2) = (
        np.repeat(axes[0], len(axes[1][0]), axis=1),
        np.tile(axes[1], len(axes[0][0])),
    )
    k, angle = np.hypot(k1, k2), np.arctan2(k2, k1)
    shares = np.array([np.sin(angle), np.cos(angle)]) ** 2
    return k, (shares * n1 * t2, shares[::-1] * t1 * n2, k**2 * t1 * t2, k**2 * n1 * n2)


def _lines(guide, height, k, frequencies):
    """The densities of TE and of TM, each by frequency and mode."""
    levels, media = guide.levels, [medium for _, medium in guide.layers]
    below, above = np.diff(np.minimum(levels, height)), np.diff(np.maximum(levels, height))
    halves = (guide.ends[0], below, media), (guide.ends[1], above[::-1], media[::-1])
    column = np.asarray(frequencies, float)[:, None]
    return [
        densities(*(_side(*half, is_te, k, column, guide.unit) for half in halves))
        for is_te in (True, False)
    ]


def _side(end, thicknesses, media, is_te, k, frequencies, unit):
    side = end.side(media[0], unit)
    for thickness, medium in zip(thicknesses, media, strict=True):
        y, z = medium.y_and_z(frequencies, unit)
        gamma = np.sqrt(k**2 + y * z)
        impedance, turn = z / gamma if is_te else gamma / y, gamma * thickness * METRES[unit]
        # Both are divided by exp(γd), which may overflow.
        sinh, fade = -np.expm1(-2 * turn) / 2, np.exp(-2 * turn.real)
        voltage = (1 - sinh) * side.V + sinh * impedance * side.I
        current = (1 - sinh) * side.I + sinh / impedance * side.V
        power = fade * side.P
        is_lossy = thickness and (medium.conductivity or medium.damping)
        taken = (voltage * current.conj()).real - power if is_lossy else 0
        warmth = fade * side.W + energy(medium.temperature, unit) * taken
        side = Side(voltage, current, power + taken, warmth).normalised()
    return side


def guide_case(guide, folder, sizes, degree, frequencies, probes=None, planes=None):
    """A case and its true spectra. ``planes`` has, by name, the level of each power monitor.

    On a line, ``sizes`` are the cells' in each layer, and otherwise those at each level.
    """
    probes, planes, last = probes or {}, planes or {}, len(guide.layers)
    faces = ["left", *(f"level{n}" for n in range(1, last)), "right"]
    text = _solid(guide, sizes, faces) if guide.widths else _line(guide, sizes, faces)
    walls = dict(zip(("left", "right"), guide.ends, strict=True))
    walls |= {f"sides{axis}": Wall(kind) for axis, kind in enumerate(guide.sides)}
    direction = [0] * len(guide.widths) + [1]
    case = case_of(
        script(folder, text, unit=guide.unit),
        degree,
        frequencies,
        step=0.05 / max(frequencies) if guide.unit else 0.1,
        probes=probes,
        monitors={
            name: {"power_through": faces[level], "direction": direction}
            for name, level in planes.items()
        },
        **tables_of({str(n): medium for n, (_, medium) in enumerate(guide.layers, 1)}, walls),
    )
    spectrum = columns_of(probes, lambda point: probe_spectra(guide, point, frequencies))
    for name, level in planes.items():
        spectrum[name] = power_spectrum(guide, guide.levels[level], frequencies)
    return case, spectrum


def _line(guide, sizes, faces):
    thicknesses = [thickness for thickness, _ in guide.layers]
    lines = [flat.layers(thicknesses, 1)]
    for n, (thickness, size) in enumerate(zip(thicknesses, sizes, strict=True), 1):
        lines.append(f"Transfinite Curve{{{n}}} = {int(np.ceil(thickness / size)) + 1};")
    return lines + [f'Physical Point("{name}") = {{{n}}};' for n, name in enumerate(faces[1:-1], 2)]


def _solid(guide, sizes, faces):
    levels, across = guide.levels, len(guide.widths)
    shape, body, face = (
        ("Rectangle", "Surface", "Curve") if across == 1 else ("Box", "Volume", "Surface")
    )
    far = [*guide.widths, levels[-1], 0][:3]

    def within(kind, axis, at):
        low, high = [0, 0, 0], list(far)
        low[axis] = high[axis] = at
        corners = [f"{x} - 1e-5" for x in low] + [f"{x} + 1e-5" for x in high]
        return f"{kind} In BoundingBox{{{', '.join(corners)}}}"

    lines = ['SetFactory("OpenCASCADE");']
    for n, (thickness, _) in enumerate(guide.layers):
        numbers = [*([0] * across + [levels[n], 0])[:3], *guide.widths, thickness]
        lines.append(f"{shape}({n + 1}) = {{{', '.join(map(str, numbers))}}};")
    lines.append(f"BooleanFragments{{ {body}{{:}}; Delete; }}{{}}")
    lines += [f"Physical {body}({n}) = {{{n}}};" for n in range(1, len(levels))]
    for name, level, size in zip(faces, levels, sizes, strict=True):
        lines.append(f'Physical {face}("{name}") = {within(face, across, level)};')
        lines.append(f"MeshSize{{ {within('Point', across, level)} }} = {size};")
    for axis, width in enumerate(guide.widths):
        both = f"{within(face, axis, 0)}, {within(face, axis, width)}"
        lines.append(f'Physical {face}("sides{axis}") = {{{both}}};')
    return lines
