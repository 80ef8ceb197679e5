"""Does the step resolve the source in time?

The run takes J in the middle of each step. On a few windows of the run, that is compared with
a fine sampling. Both charge a capacitor that leaks within ten steps, which stands for the field:
it minds a lost impulse, and not whether a switch comes half a step late.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femaxwell.case.time import Time, is_midpoint
from femaxwell.checks.a_priori.formulas import TOLERANCE
from femaxwell.checks.a_priori.waveform import Waveform
from femaxwell.checks.cures import step_at_most
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.runtime.wording import share

LEAK = 0.1  # in each step
# At ωΔt = 0.67, which is 9.4 steps a period, the energy (ωΔt)²/4 can be off by this much.
TONE_TOLERANCE = 0.11
STEPS_A_PERIOD = 24
# The samples of a Python function, each of which takes a call.
CALLS = 1536


@dataclass(frozen=True)
class Window:
    """The waveform over some consecutive steps. Time counts in steps from the first."""

    first: int
    # What the run takes: (steps, signals).
    taken: np.ndarray
    # The edges of the fine bins, and the signals in each.
    edges: np.ndarray
    values: np.ndarray

    @property
    def is_known(self) -> bool:
        return bool(np.isfinite(self.taken).all() and np.isfinite(self.values).all())

    @cached_property
    def charges(self) -> tuple[np.ndarray, np.ndarray]:
        """The run's and the true ones, at the end of each step."""
        middles, widths = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges)
        starts = np.searchsorted(middles, np.arange(len(self.taken)))
        impulses = np.add.reduceat(self.values * widths[:, None], starts)
        return _leaking(self.taken), _leaking(impulses)

    @cached_property
    def energies(self) -> tuple[float, float]:
        """The sums of the charges' squares, with all that is left after the last step."""
        run, true = ((q**2).sum() + (q[-1] ** 2).sum() / (2 * LEAK) for q in self.charges)
        return run, true

    @cached_property
    def charge_errors(self) -> np.ndarray:
        """At each step, the charge's error beyond any that a jump between two samples explains."""
        run, true = self.charges
        jumps = np.abs(
            np.diff(self.taken, axis=0, prepend=self.values[:1], append=self.values[-1:])
        )
        allowed = _leaking(jumps[1:] + jumps[:-1]) * 0.3
        return np.linalg.norm(np.maximum(np.abs(run - true) - allowed, 0), axis=1)

    @cached_property
    def half_periods(self) -> tuple[np.ndarray, np.ndarray]:
        """From each turning point to the next: its length, and the error that it puts in ∫J²."""
        lengths, squares = [np.empty(0)], [np.empty(0)]
        for column in self.values.T:
            moves = np.flatnonzero(np.diff(column))
            turns = moves[np.flatnonzero(np.diff(np.sign(np.diff(column)[moves]))) + 1]
            heights = np.abs(np.diff(column[turns]))
            if len(heights) < 2:
                continue
            # A tone turns back about as far as it came, and a spike does not.
            beside = np.pad(heights, 1, mode="reflect")
            back = np.minimum(beside[:-2], beside[2:])
            lengths.append(np.diff(self.edges[turns] + self.edges[turns + 1]) / 2)
            squares.append(np.minimum(heights, 3 * back) ** 2 / 8 * lengths[-1])
        length, square = np.concatenate(lengths), np.concatenate(squares)
        return length, square * np.minimum((np.pi / 2 / length) ** 2, 1) * (length < 6)

    @property
    def period(self) -> float:
        """The typical period, in steps, of the oscillations that cause most of that error."""
        lengths, errors = self.half_periods
        order = np.argsort(lengths)
        mass = np.cumsum(errors[order])
        typical = lengths[order[np.searchsorted(mass, mass[-1] / 2)]]
        # A single turning point is known only to a bin.
        is_alike = np.abs(np.log(lengths / typical)) < 0.4
        return 2 * np.average(lengths[is_alike], weights=errors[is_alike])

    @property
    def square(self) -> float:
        return np.diff(self.edges) @ (self.values**2).sum(axis=1)

    def pulse(self) -> tuple[float, float, bool]:
        """The place and the half-height width of the worst pulse, and whether its edges jump."""
        run, true = self.charges
        worst = (
            self.charge_errors if self.charge_errors.any() else np.abs(run - true).sum(axis=1)
        ).argmax()
        edges, values = self.edges, self.values
        base = np.median(self.taken[max(worst - 16, 0) : worst + 17], axis=0)
        sizes = np.linalg.norm(values - base, axis=1)
        peak = np.where(np.abs(edges[:-1] - worst) < 4, sizes, -1).argmax()
        low = np.r_[-1, np.flatnonzero(sizes < sizes[peak] / 2), len(sizes)]
        after = np.searchsorted(low, peak)
        start, end = low[after - 1] + 1, low[after]
        jumps = (
            np.abs(np.diff(sizes[max(start - 1, 0) : end + 1])).max(initial=0) > 0.9 * sizes[peak]
        )
        return (edges[start] + edges[end]) / 2, edges[end] - edges[start], bool(jumps)


def _leaking(impulses: np.ndarray) -> np.ndarray:
    growth = np.exp(LEAK * np.arange(len(impulses)))[:, None]
    return np.cumsum(impulses * growth, axis=0) / growth


def windows(waveform: Waveform, time: Time) -> list[Window]:
    """The whole of a short run, or the steps around the source's strongest times. Collective."""
    firsts, steps = [0], time.steps
    if time.steps > (CALLS // 6 if waveform.is_opaque else 512):
        count, steps = (1, 64) if waveform.is_opaque else (3, 96)
        firsts = []
        for t in waveform.strong_times(count):
            first = min(max(round(t / time.step) - steps // 2, 0), time.steps - steps)
            if all(abs(first - other) > steps // 3 for other in firsts):
                firsts.append(first)
    found = (_window(waveform, time.step, first, steps, CALLS // len(firsts)) for first in firsts)
    return [window for window in found if window.is_known]


def _window(waveform: Waveform, dt: float, first: int, steps: int, calls: int) -> Window:
    bins = calls // steps - 1 if waveform.is_opaque else max(8, 1024 // steps)
    edges = np.arange(steps * bins + 1) / bins
    if not waveform.is_opaque:
        edges = _refined(waveform, dt, first, edges)
    # At regular times, a tone could look like another one here too.
    jitter = np.random.default_rng(0).uniform(size=len(edges) - 1)
    values = waveform((first + edges[:-1] + jitter * np.diff(edges)) * dt)
    return Window(first, waveform((first + np.arange(steps) + 0.5) * dt), edges, values)


def _refined(waveform: Waveform, dt: float, first: int, edges: np.ndarray) -> np.ndarray:
    """Cuts the bins in which the bounds leave most room for the integral, again and again."""
    starts, widths = edges[:-1], np.diff(edges)
    for level in range(9):
        top, spread = waveform.limits((first + starts) * dt, (first + starts + widths) * dt)
        gaps = np.minimum(spread, 1e99) * widths
        if level == 0:
            usual = np.quantile(np.minimum(top, 1e99), 0.75)
        # Only bins that may hold much more than the others, and that are far from flat.
        worst = np.argsort(-gaps, kind="stable")[:96]
        worst = worst[(gaps[worst] > max(0.02 * usual, 1e-3 * gaps.max()))]
        worst = worst[spread[worst] > 0.1 * top[worst]]
        if not len(worst):
            break
        widths = np.repeat(widths[worst] / 8, 8)
        starts = np.repeat(starts[worst], 8) + widths * np.tile(np.arange(8), len(worst))
        edges = np.union1d(edges, starts)
    return edges


def typical_omega(found: list[Window], dt: float) -> float:
    """The root mean square of the angular frequency, as far as the step can tell it."""
    changes = sum((np.diff(s.taken, axis=0) ** 2).sum() for s in found)
    return math.sqrt(changes / (sum((s.taken**2).sum() for s in found) or 1)) / dt


def check_source_sampling(waveform: Waveform, found: list[Window], time: Time) -> list[Diagnostic]:
    """Collective."""
    if not found:
        return []
    if waveform.is_opaque and not (waveform.projection.square or any(s.square for s in found)):
        sentence = (
            "The Python function in source.J gave zero at every point and time that was tried. If "
            "it holds a thin wire or a short pulse, the run may miss that too. Write it as a "
            "formula, in which they can be found."
        )
        return [Diagnostic(Cause.FORMULA, sentence)]
    return _check_tone(waveform, found, time) or _check_pulse(found, time)


def _unresolved(fault: str, size: float, cure: Cure) -> list[Diagnostic]:
    sentence = f"The step does not resolve source.J{fault}. Use {cure}."
    return [Diagnostic(Cause.FORMULA, sentence, size, cure)]


def _check_tone(waveform: Waveform, found: list[Window], time: Time) -> list[Diagnostic]:
    floor = max(window.square for window in found) / 2
    for window in found:
        error, square = window.half_periods[1].sum(), max(window.square, floor)
        if error > TONE_TOLERANCE * square:
            period = _true_period(waveform, window, time.step)
            steps, effect = period / time.step, "the run sees a slower tone or none"
            if steps > 2.05 and not is_midpoint(time):
                effect = "the field's answer is far off"
            elif steps > 2.05:
                felt = math.tan(math.pi / steps) / (math.pi / steps)
                effect = f"the field answers as to a frequency that is {felt - 1:.0%} higher"
            return _unresolved(
                f": its period of about {period:.2g} is only {steps:.2g} times time.step, so "
                f"{effect}",
                error / square,
                step_at_most(time, period / STEPS_A_PERIOD),
            )
    return []


def _true_period(waveform: Waveform, window: Window, dt: float) -> float:
    """Looks closer for as long as the half-periods are as short as the bins."""
    for _ in range(8):
        if window.period > 6 * np.diff(window.edges).max():
            break
        strongest = window.edges[(window.values**2).sum(axis=1).argmax()]
        closer = _window(waveform, dt / 8, 8 * (window.first + int(strongest)), 8, CALLS // 4)
        if not (closer.is_known and closer.half_periods[1].any()):
            break
        window, dt = closer, dt / 8
    return window.period * dt


def _check_pulse(found: list[Window], time: Time) -> list[Diagnostic]:
    energy = max(window.energies[1] for window in found)
    charge = max(np.linalg.norm(window.charges[1], axis=1).max() for window in found)
    for window in found:
        run, true = window.energies
        is_off = abs(run - true) > TOLERANCE * energy
        if not (is_off or window.charge_errors.max() > TOLERANCE / 2 * charge):
            continue
        place, width, jumps = window.pulse()
        fault = "The run, which takes J only in the middle of each step, gets "
        if not is_midpoint(time):
            fault = "The run takes J only at the ends of its steps"
        elif is_off:
            fault += f"{share(math.sqrt(run), math.sqrt(true))} of its impulse"
        else:
            fault += (
                f"the impulse wrong by {window.charge_errors.max() / charge:.0%} of the greatest"
            )
        return _unresolved(
            f" near t = {(window.first + place) * time.step:.7g}, where it changes within "
            f"{width * time.step:.2g}. {fault}",
            abs(run - true) / energy if is_off else window.charge_errors.max() / charge,
            step_at_most(time, width * time.step / (32 if jumps else 4)),
        )
    return []
