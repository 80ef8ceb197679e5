"""The materials that a case can name. docs/reference/material-tables.md has their full sources."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from femaxwell.case.materials import Debye, Drude, Lorentz, Poles
from femaxwell.materials.constants import (
    ELECTRONVOLT,
    MICRON_HERTZ,
    WAVENUMBER,
    OpticalConstants,
    digest_of,
)
from femaxwell.materials.curves import joined
from femaxwell.materials.dispersion import Dispersion
from femaxwell.materials.poles import permittivity
from femaxwell.runtime.errors import CaseError, suggest

Rows = Sequence[tuple[float, ...]]


@dataclass(frozen=True)
class _Model:
    kind: str
    constants: OpticalConstants


def _formula(
    source: str,
    band: tuple[float, float],
    evaluate: Callable[[np.ndarray], np.ndarray],
    exact: Poles | None = None,
) -> OpticalConstants:
    def evaluated(frequencies: np.ndarray, smooth: bool) -> np.ndarray:
        return evaluate(frequencies)

    return OpticalConstants("", source, *band, "", np.empty(0), exact, evaluated)


def _of_poles(kind: str, source: str, band: tuple[float, float], poles: Poles) -> _Model:
    return _Model(kind, _formula(source, band, lambda f: permittivity(poles, f), poles))


def _microns(shortest: float, longest: float) -> tuple[float, float]:
    return MICRON_HERTZ / longest, MICRON_HERTZ / shortest


def _in_electronvolts(
    background: float, drude: Rows, lorentz: Rows = (), debye: Rows = ()
) -> Poles:
    """Rows of (f_p, w), of (Δε, f₀, w), and of (Δε, T in seconds)."""
    return Poles(
        permittivity=background,
        drude=tuple(Drude(frequency=f * ELECTRONVOLT, width=w * ELECTRONVOLT) for f, w in drude),
        lorentz=tuple(
            Lorentz(strength=strength, frequency=f * ELECTRONVOLT, width=w * ELECTRONVOLT)
            for strength, f, w in lorentz
        ),
        debye=tuple(Debye(strength=strength, time=time) for strength, time in debye),
    )


def _rakic(energies: tuple[float, float], plasma: float, *oscillators: tuple[float, ...]) -> _Model:
    """Each oscillator is (f, Γ, ω), as published, in eV. The first is the free electrons'."""
    (share, damping, _), *bound = oscillators
    lorentz = [(f * (plasma / centre) ** 2, centre, width) for f, width, centre in bound]
    return _of_poles(
        "Lorentz–Drude",
        "Rakić et al., Appl. Opt. 37, 5271 (1998)",
        (energies[0] * ELECTRONVOLT, energies[1] * ELECTRONVOLT),
        _in_electronvolts(1, [(share**0.5 * plasma, damping)], lorentz),
    )


def _fitted(source: str, shortest: float, longest: float, poles: Poles) -> _Model:
    """A few poles fitted to a measured table. Published Drude models miss the infrared loss."""
    return _of_poles("poles fitted to a table", source, _microns(shortest, longest), poles)


def _lossless(kind: str, source: str, index: Dispersion) -> _Model:
    return _Model(f"{kind}, no loss", joined("", source, index, None, index.poles()))


def _kitamura(frequencies: np.ndarray) -> np.ndarray:
    """Gaussian bands of loss, each with its Kramers–Kronig partner. Widths are full, in cm⁻¹."""
    from scipy.special import wofz

    heights = np.array([3.7998, 0.46089, 1.2520, 7.8147, 1.0313, 5.3757, 6.3305, 1.2948])
    centres = np.array([1089.7, 1187.7, 797.78, 1058.2, 446.13, 443.00, 465.80, 1026.7])
    widths = np.array([31.454, 100.46, 91.601, 63.153, 275.111, 45.220, 22.680, 232.14])
    wavenumbers, scales = frequencies[..., None] / WAVENUMBER, 2 * np.sqrt(np.log(2)) / widths
    bands = wofz(scales * (wavenumbers - centres)) - wofz(scales * (wavenumbers + centres))
    return 2.1232 + 1j * bands @ heights


def _silicon_carbide() -> Poles:
    background, transverse, longitudinal, width = 6.7, 793, 969, 4.76
    strength = background * ((longitudinal / transverse) ** 2 - 1)
    phonon = Lorentz(strength=strength, frequency=transverse * WAVENUMBER, width=width * WAVENUMBER)
    return Poles(permittivity=background, lorentz=(phonon,))


def _water(kelvin: float) -> Poles:
    theta = 1 - 300 / kelvin
    static, background = 77.66 - 103.3 * theta, 3.52 + 7.52 * theta
    middle = 0.0671 * static
    time = 1 / (2e9 * np.pi * (20.2 + 146.4 * theta + 316 * theta**2))
    slow = Debye(strength=static - middle, time=time)
    fast = Debye(strength=middle - background, time=time / 39.8)
    return Poles(permittivity=background, debye=(slow, fast))


_MODELS = {
    "gold": [
        _rakic(
            (0.2, 5),
            9.03,
            (0.760, 0.053, 0),
            (0.024, 0.241, 0.415),
            (0.010, 0.345, 0.830),
            (0.071, 0.870, 2.969),
            (0.601, 2.494, 4.304),
            (4.384, 2.214, 13.32),
        ),
        _fitted(
            "Ordal et al., Appl. Opt. 26, 744 (1987)",
            1,
            286,
            _in_electronvolts(
                5.1,
                [(1.981, 0.1151), (3.015, 0.01428), (8.335, 0.04828)],
                debye=[(2.588, 3.547e-16)],
            ),
        ),
    ],
    "silver": [
        _rakic(
            (0.1, 5),
            9.01,
            (0.845, 0.048, 0),
            (0.065, 3.886, 0.816),
            (0.124, 0.452, 4.481),
            (0.011, 0.065, 8.185),
            (0.840, 0.916, 9.083),
            (5.646, 2.419, 20.29),
        ),
        _fitted(
            "Yang et al., Phys. Rev. B 91, 235137 (2015)",
            1,
            25,
            _in_electronvolts(2.308, [(8.835, 0.03668)], debye=[(0.6381, 6.342e-17)]),
        ),
    ],
    "aluminium": [
        _rakic(
            (0.005, 20),
            14.98,
            (0.523, 0.047, 0),
            (0.227, 0.333, 0.162),
            (0.050, 0.312, 1.544),
            (0.166, 1.351, 1.808),
            (0.030, 3.382, 3.473),
        )
    ],
    "copper": [
        _rakic(
            (0.1, 6),
            10.83,
            (0.575, 0.030, 0),
            (0.061, 0.378, 0.291),
            (0.104, 1.056, 2.957),
            (0.723, 3.213, 5.300),
            (0.638, 4.305, 11.18),
        ),
        _fitted(
            "Ordal et al., Appl. Opt. 24, 4493 (1985)",
            1,
            55.6,
            _in_electronvolts(
                4.077,
                [(5.553, 3.649), (5.905, 0.006422)],
                [(3.25e5, 0.007432, 0.0114), (2089, 0.08321, 0.1116), (26.5, 0.2796, 0.2301)],
            ),
        ),
    ],
    "silicon": [
        _lossless(
            "Sellmeier",
            "Tatian, Appl. Opt. 23, 4477 (1984)",
            Dispersion(
                1,
                (0, 10.6684293, 0.301516485, 0.0030434748, 1.13475115, 1.54133408, 1104),
                (1.357, 11.04),
            ),
        ),
        _lossless(
            "Herzberger",
            "Edwards and Ochoa, Appl. Opt. 19, 4130 (1980)",
            Dispersion(7, (3.41983, 0.159906, -0.123109, 1.26878e-6, -1.95104e-9), (2.4373, 25)),
        ),
    ],
    "silica": [
        _lossless(
            "Sellmeier",
            "Malitson, J. Opt. Soc. Am. 55, 1205 (1965)",
            Dispersion(
                1, (0, 0.6961663, 0.0684043, 0.4079426, 0.1162414, 0.8974794, 9.896161), (0.21, 6.7)
            ),
        ),
        _Model(
            "Gaussian bands",
            _formula("Kitamura et al., Appl. Opt. 46, 8118 (2007)", _microns(7, 50), _kitamura),
        ),
    ],
    "silicon carbide": [
        _of_poles(
            "Lorentz",
            "Spitzer et al., Phys. Rev. 113, 127 (1959)",
            _microns(2, 25),
            _silicon_carbide(),
        )
    ],
    "water": [
        _of_poles(
            "double Debye, at 25 °C",
            "Liebe et al., Int. J. IR MM Waves 12, 659 (1991)",
            (1e9, 1e12),
            _water(298.15),
        )
    ],
}
_OTHER_NAMES = {
    "gold": ["au"],
    "silver": ["ag"],
    "aluminium": ["al", "aluminum"],
    "copper": ["cu"],
    "silicon": ["si"],
    "silica": ["sio2", "sio₂", "fused silica", "silicon dioxide"],
    "silicon carbide": ["sic"],
    "water": ["h2o", "h₂o"],
}
_NAMES = {other: name for name, others in _OTHER_NAMES.items() for other in (name, *others)}


def models_of(spelling: str) -> list[OpticalConstants]:
    """In the order of preference."""
    names = {other.replace(" ", ""): name for other, name in _NAMES.items()}
    name = names.get(re.sub(r"[\s_-]", "", spelling))
    if name is None:
        # Symbols are not suggested, as one that is similar is another substance.
        cure = suggest(spelling, _MODELS)
        raise CaseError(
            f"{spelling[:60]!r} is not a built-in material; {cure}{'.' * (cure[-1] != '?')} "
            "`femaxwell materials` lists them. A table's file needs its suffix, as in .csv"
        )
    return [_named(model.constants, name) for model in _MODELS[name]]


def _named(constants: OpticalConstants, name: str) -> OpticalConstants:
    """Its digest is of the values themselves, and changes if a release changes the model."""
    values = constants.permittivity(np.geomspace(constants.lowest, constants.highest, 9))
    return replace(constants, name=name, digest=digest_of(values.astype("complex64").view("f4")))


def listing() -> str:
    rows = [("Name", "Range", "Model", "Source")] + [
        (name * (not place), model.constants.describe_range(), model.kind, model.constants.source)
        for name, models in _MODELS.items()
        for place, model in enumerate(models)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return (
        "\n".join(lines)
        + '\n\nName one as in material = "gold". A case takes the first model that covers its band.'
        + "\nA model with no loss absorbs nothing, and so emits nothing."
    )
