"""Does the step resolve the source in time?

The run takes J in the middle of each step. On a few stretches of the run, that is compared with
a fine sampling. Both charge a capacitor that leaks within ten steps, which stands for the field:
it minds a lost impulse, and not whether a switch comes half a step late.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femaxwell.case import tables
from femaxwell.checks.cures import step_at_most
from femaxwell.checks.formulas import TOLERANCE
from femaxwell.checks.signal import Signal
from femaxwell.runtime.wording import share

LEAK = 0.1  # in each step
# At ωΔt = 0.67, which is 9.4 steps a period, the energy (ωΔt)²/4 can be off by this much.
TONE_TOLERANCE = 0.11
STEPS_A_PERIOD = 24
# The samples of a Python function, each of which takes a call.
CALLS = 1536


@dataclass(frozen=True)
class Stretch:
    """The signals over some steps. Time counts in steps from the first."""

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
    def hidden(self) -> np.ndarray:
        """At each step, the charge's error beyond any that a jump between two samples explains."""
        run, true = self.charges
        jumps = np.abs(
            np.diff(self.taken, axis=0, prepend=self.values[:1], append=self.values[-1:])
        )
        allowed = _leaking(jumps[1:] + jumps[:-1]) * 0.3
        return np.linalg.norm(np.maximum(np.abs(run - true) - allowed, 0), axis=1)

    @cached_property
    def swings(self) -> tuple[np.ndarray, np.ndarray]:
        """From each turning point to the next: its length, and the error that it puts in ∫J²."""
        lengths, squares = [np.empty(0)], [np.empty(0)]
        for column in self.values.T:
            moves = np.flatnonzero(np.diff(column))
            turns = moves[np.flatnonzero(np.diff(np.sign(np.diff(column)[moves]))) + 1]
            heights = np.abs(np.diff(column[turns]))
            if len(heights) < 2:
                continue
            # A tone swings about as far before and after, and a spike does not.
            beside = np.pad(heights, 1, mode="reflect")
            back = np.minimum(beside[:-2], beside[2:])
            lengths.append(np.diff(self.edges[turns] + self.edges[turns + 1]) / 2)
            squares.append(np.minimum(heights, 3 * back) ** 2 / 8 * lengths[-1])
        length, square = np.concatenate(lengths), np.concatenate(squares)
        return length, square * np.minimum((np.pi / 2 / length) ** 2, 1) * (length < 6)

    @property
    def period(self) -> float:
        """Of the swings that cause most of that error."""
        lengths, errors = self.swings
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
        worst = (self.hidden if self.hidden.any() else np.abs(run - true).sum(axis=1)).argmax()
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


def stretches(signal: Signal, time: tables.Time) -> list[Stretch]:
    """The whole of a short run, or the steps around the source's strongest times. Collective."""
    firsts, steps = [0], time.steps
    if time.steps > (CALLS // 6 if signal.is_opaque else 512):
        count, steps = (1, 64) if signal.is_opaque else (3, 96)
        firsts = []
        for t in signal.strong_times(count):
            first = min(max(round(t / time.step) - steps // 2, 0), time.steps - steps)
            if all(abs(first - other) > steps // 3 for other in firsts):
                firsts.append(first)
    found = (_stretch(signal, time.step, first, steps, CALLS // len(firsts)) for first in firsts)
    return [stretch for stretch in found if stretch.is_known]


def _stretch(signal: Signal, dt: float, first: int, steps: int, calls: int) -> Stretch:
    bins = calls // steps - 1 if signal.is_opaque else max(8, 1024 // steps)
    edges = np.arange(steps * bins + 1) / bins
    if not signal.is_opaque:
        edges = _refined(signal, dt, first, edges)
    # At regular times, a tone could look like another one here too.
    jitter = np.random.default_rng(0).uniform(size=len(edges) - 1)
    values = signal((first + edges[:-1] + jitter * np.diff(edges)) * dt)
    return Stretch(first, signal((first + np.arange(steps) + 0.5) * dt), edges, values)


def _refined(signal: Signal, dt: float, first: int, edges: np.ndarray) -> np.ndarray:
    """Cuts the bins in which the bounds leave most room for the integral, again and again."""
    starts, widths = edges[:-1], np.diff(edges)
    for level in range(9):
        top, spread = signal.limits((first + starts) * dt, (first + starts + widths) * dt)
        doubts = np.minimum(spread, 1e99) * widths
        if level == 0:
            usual = np.quantile(np.minimum(top, 1e99), 0.75)
        # Only bins that may hold much more than the others, and that are far from flat.
        worst = np.argsort(-doubts, kind="stable")[:96]
        worst = worst[(doubts[worst] > max(0.02 * usual, 1e-3 * doubts.max()))]
        worst = worst[spread[worst] > 0.1 * top[worst]]
        if not len(worst):
            break
        widths = np.repeat(widths[worst] / 8, 8)
        starts = np.repeat(starts[worst], 8) + widths * np.tile(np.arange(8), len(worst))
        edges = np.union1d(edges, starts)
    return edges


def typical_omega(found: list[Stretch], dt: float) -> float:
    """The root mean square of the angular frequency, as far as the step can tell it."""
    changes = sum((np.diff(s.taken, axis=0) ** 2).sum() for s in found)
    return math.sqrt(changes / (sum((s.taken**2).sum() for s in found) or 1)) / dt


def of_step(signal: Signal, found: list[Stretch], time: tables.Time) -> list[str]:
    """Collective."""
    if not found:
        return []
    if signal.is_opaque and not (signal.projection.square or any(s.square for s in found)):
        return [
            "The Python function in source.J gave zero at every point and time that was tried. If "
            "it holds a thin wire or a short pulse, the run may miss that too. Write it as a "
            "formula, in which they can be found."
        ]
    fault = _of_tone(signal, found, time) or _of_pulse(found, time)
    return [f"The step does not resolve source.J{fault}."] if fault else []


def _of_tone(signal: Signal, found: list[Stretch], time: tables.Time) -> str:
    floor = max(stretch.square for stretch in found) / 2
    for stretch in found:
        if stretch.swings[1].sum() > TONE_TOLERANCE * max(stretch.square, floor):
            period = _true_period(signal, stretch, time.step)
            steps, effect = period / time.step, "the run sees a slower tone or none"
            if steps > 2.05:
                felt = math.tan(math.pi / steps) / (math.pi / steps)
                effect = f"the field answers as to a frequency that is {felt - 1:.0%} higher"
            return (
                f": its period of about {period:.2g} is only {steps:.2g} times time.step, so "
                f"{effect}. Use {step_at_most(time, period / STEPS_A_PERIOD)}"
            )
    return ""


def _true_period(signal: Signal, stretch: Stretch, dt: float) -> float:
    """Looks closer for as long as the swings are as short as the bins."""
    for _ in range(8):
        if stretch.period > 6 * np.diff(stretch.edges).max():
            break
        strongest = stretch.edges[(stretch.values**2).sum(axis=1).argmax()]
        closer = _stretch(signal, dt / 8, 8 * (stretch.first + int(strongest)), 8, CALLS // 4)
        if not (closer.is_known and closer.swings[1].any()):
            break
        stretch, dt = closer, dt / 8
    return stretch.period * dt


def _of_pulse(found: list[Stretch], time: tables.Time) -> str:
    energy = max(stretch.energies[1] for stretch in found)
    charge = max(np.linalg.norm(stretch.charges[1], axis=1).max() for stretch in found)
    for stretch in found:
        run, true = stretch.energies
        is_off = abs(run - true) > TOLERANCE * energy
        if not (is_off or stretch.hidden.max() > TOLERANCE / 2 * charge):
            continue
        place, width, jumps = stretch.pulse()
        fault = "The run, which takes J only in the middle of each step, gets "
        if is_off:
            fault += f"{share(math.sqrt(run), math.sqrt(true))} of its impulse"
        else:
            fault += f"the impulse wrong by {stretch.hidden.max() / charge:.0%} of the greatest"
        return (
            f" near t = {(stretch.first + place) * time.step:.7g}, where it changes within "
            f"{width * time.step:.2g}. {fault}. Use "
            f"{step_at_most(time, width * time.step / (32 if jumps else 4))}"
        )
    return ""
