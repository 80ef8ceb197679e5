"""What white noise cannot give: the band in which its spectra are physical, and the warnings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from femaxwell.case import Case
from femaxwell.monitors.monitor import Monitor
from femaxwell.runtime.scales import quantity
from femaxwell.schemes.bodies import Body, Surface, Volume
from femaxwell.schemes.discretise import Discretisation
from femaxwell.schemes.space import Space
from femaxwell.stepping.thermal import BOLTZMANN, ThermalNoise, WallNoise

# J·s, which is exact in SI.
PLANCK = 6.62607015e-34
# At this hf/kT, Planck's law is 5% below the classical one.
QUANTUM = 0.1
# With this upwind weight, waves of the cells' size still die out within about a cell.
LEAST_UPWIND = 0.5


@dataclass(frozen=True)
class Band:
    """Frequencies, in the case's unit."""

    # Below this, an absorbing wall stands within half a wavelength of a warm body.
    lowest: float
    # Up to this, the mesh resolves the waves.
    highest: float


def judge(
    case: Case,
    scheme: Discretisation,
    bodies: list[Body],
    noises: list[ThermalNoise],
    monitors: list[Monitor],
) -> tuple[Band | None, list[str]]:
    """The band, if there is thermal noise, and the warnings. Collective over the group."""
    space = scheme.space
    lossless = [body.name for body in bodies if not space.comm.allreduce(len(body.cells))]
    warnings = [
        f"{name} has no conductivity and no damping, so it emits nothing. Give it one of them."
        for name in lossless
    ]
    if not bodies and case.noise.thermal and case.noise.thermal.is_warm:
        warnings = [
            "noise.thermal makes no noise, as nothing warm has a loss. Only conductivity, damping, "
            "and absorbing or resistive walls emit."
        ]
    if not (bodies := [body for body in bodies if body.name not in lossless]):
        return None, warnings
    highest = scheme.highest_frequency()
    gaps = [body.gap.frequency for body in bodies if isinstance(body, Volume) and body.gap]
    band = Band(min(max(gaps, default=0.0), highest), highest)
    return band, [
        *warnings,
        *_of_resolution(case, space, band),
        *_of_flux(case),
        *_of_step(case, space, noises),
        *_of_quanta(case, space, bodies, band),
        *(warning for body in bodies for warning in _of_touching(case, space, body, monitors)),
        *_of_absorbing_walls(case, space, bodies, band),
    ]


def _show(frequency: float, space: Space) -> str:
    return quantity(frequency, space.units.label("frequency"), digits=3)


def _of_resolution(case: Case, space: Space, band: Band) -> Iterator[str]:
    highest = max(case.statistics.frequencies or (), default=0)
    if highest > band.highest:
        raises = " raise scheme.degree, or" if (case.scheme.degree or 4) < 4 else ""
        yield (
            f"The mesh resolves waves only up to {_show(band.highest, space)}, and "
            f"statistics.frequencies go up to {_show(highest, space)}. Thermal noise drives every "
            f"wave that the cells can hold, so the spectra beyond depend on the mesh. For those,"
            f"{raises} make the cells {math.ceil(10 * highest / band.highest) / 10:g} times "
            "smaller."
        )


def _of_flux(case: Case) -> Iterator[str]:
    upwind = case.scheme.upwind
    if upwind is not None and upwind < LEAST_UPWIND and (case.probes or case.monitors):
        yield (
            f"With scheme.upwind = {upwind:g}, waves of the cells' size travel from the warm "
            "bodies to the probes and monitors, at any frequency. Spectra and powers can then be "
            "several times too high. Use scheme.upwind = 1."
        )


def _of_step(case: Case, space: Space, noises: list[ThermalNoise]) -> Iterator[str]:
    """The spectra of conductivity and walls are the same at any step. Those of σ are not."""
    highest = max(case.statistics.frequencies or (), default=0)
    g = 1 + (math.pi * highest * case.time.step) ** 2
    of_damping = sum(noise.power for noise in noises if noise.joins_damping)
    in_volumes = sum(noise.power for noise in noises if not isinstance(noise, WallNoise))
    if (g - 1) * of_damping > 0.05 * in_volumes:
        yield (
            f"The step is long for a warm damping: at {_show(highest, space)}, σ absorbs and emits "
            f"as if it were {g:.3g} times as large. Use time.step ≤ "
            f"{0.2 / (math.pi * highest):.2g}. A conductivity has no such error."
        )


def _of_quanta(case: Case, space: Space, bodies: list[Body], band: Band) -> Iterator[str]:
    assert case.noise.thermal is not None
    if not space.units.name or case.noise.thermal.law == "planck":
        return
    coldest = min(bodies, key=lambda body: body.temperature)
    highest = max(case.statistics.frequencies or (), default=band.highest)
    thermal = BOLTZMANN * coldest.temperature / PLANCK
    if (x := highest / thermal) > QUANTUM:
        which = "asked for" if case.statistics.frequencies else "that the mesh resolves"
        yield (
            f"White noise is the classical limit, and for {coldest.name} at "
            f"{coldest.temperature:g} K that holds to 5% only up to "
            f"{_show(QUANTUM * thermal, space)}. At {_show(highest, space)}, the highest frequency "
            f"{which}, hf/kT = {x:.2g} and Planck's law gives "
            f"{x * math.exp(-x) / -math.expm1(-x):.2g} times this body's share of a spectrum. "
            'Spectra without sampling apply it, with noise.thermal.law = "planck".'
        )


def _of_touching(case: Case, space: Space, body: Body, monitors: list[Monitor]) -> Iterator[str]:
    is_wall = isinstance(body, Surface)
    names = [f"monitors.{m.columns[0].name}" for m in monitors if m.touches(body)]
    for name, point in case.probes.items():
        place = np.array(point)
        if not space.comm.allreduce(len(space.locate(point)[0])):
            place = space.nearest(point)[0]
        if isinstance(body, Surface):
            is_there = body.holds(place)
        else:
            is_there = bool(np.isin(space.locate(tuple(place))[0], body.cells).any())
        if any(space.comm.allgather(is_there)):
            names.append(f"probes.{name}")
    if names:
        several = len(names) > 1
        yield (
            f"{', '.join(names)} touch{'' if several else 'es'} the warm "
            f"{'wall' if is_wall else 'body'} {body.name}. White noise drives waves of the cells' "
            f"own size there, so what {'they measure' if several else 'it measures'} depends on "
            "the mesh. Measure in lossless or cold material, a cell away from what is warm."
        )


def _of_absorbing_walls(case: Case, space: Space, bodies: list[Body], band: Band) -> Iterator[str]:
    # Without chosen frequencies, it is enough that the band says where it starts.
    asked = [f for f in case.statistics.frequencies or () if f > 0]
    lowest = min(asked, default=band.highest / 2)
    unit = f" {space.units.name}" if space.units.name else ""
    for body in bodies:
        if not (isinstance(body, Volume) and (gap := body.gap) and lowest < gap.frequency):
            continue
        why = "Such a wall absorbs only waves that meet it squarely, and it disturbs near fields."
        if not gap.distance:
            yield (
                f"An absorbing wall touches the warm body {body.name}. {why} Unless it closes a "
                "guide with one mode, leave half a wavelength between them."
            )
            continue
        yield (
            f"An absorbing wall stands {gap.distance:.3g}{unit} from the warm body {body.name}, "
            f"which is less than half a wavelength below {_show(gap.frequency, space)}. {why} A "
            "ball's power is then off by 6% at a third of a wavelength, and by 43% at a sixth. For "
            f"{_show(lowest, space)}, move the wall out to "
            f"{gap.distance * gap.frequency / lowest:.3g}{unit} from the body."
        )
