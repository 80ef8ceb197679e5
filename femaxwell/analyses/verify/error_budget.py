"""Each reported number with its three errors, and whether those can be believed."""

from dataclasses import dataclass, replace

import numpy as np

from femaxwell.analyses.verify import estimates
from femaxwell.analyses.verify.estimates import MARGIN, MESH_MARGIN, SCATTER, Estimate
from femaxwell.analyses.verify.numbers import Reported, Values
from femaxwell.analyses.verify.rates import SLOWEST, order_of_three, order_of_two

# An error above this share of a number is no error bar: the finer runs may be far off too.
UNCONVERGED = 0.2
# Below this share, what the run's length does to an average is counted with the step's error.
SLIGHT = 0.0025


@dataclass(frozen=True)
class Reruns:
    """At the run's step, at half and at a quarter of it, and in other spaces."""

    steps: list[Values]
    # Coarse to fine, all at one step: a coarser space if there is one, the run's own, and a finer.
    spaces: list[Values]
    resolutions: list[float]
    is_driven: bool

    @property
    def gain(self) -> float:
        return self.resolutions[-1] / self.resolutions[-2]

    def lost(self, path: str) -> tuple[np.ndarray, np.ndarray]:
        """What the deficit takes from a number, in the run's own space and in the finer one."""
        own, finer = (v.get(f"{path}_lost", np.zeros(1)) for v in (self.steps[0], self.spaces[-1]))
        return own, finer

    def order_of_deficit(self, path: str) -> float | None:
        own, finer = self.lost(path)
        return order_of_two(own.mean(), finer.mean(), self.gain)

    @property
    def order_of_field(self) -> float | None:
        order = self.order_of_deficit("field")
        return order and max(order / 2, SLOWEST)


@dataclass(frozen=True)
class ErrorBudget:
    number: Reported
    of_step: Estimate
    of_mesh: Estimate
    # The mesh's error falls like this power of the resolution, if the reruns show one.
    order: float | None = None
    # The same of the whole field, which is half of the deficit's.
    order_of_field: float | None = None

    @property
    def sizes(self) -> dict[str, float]:
        slight = 2 * abs(self.number.by_length - self.by_length)
        return {
            "sampling": self.number.sampling,
            "step": self.of_step.stated + self.number.fit_error + slight,
            "mesh": max(self.of_mesh.stated, self.number.least_mesh_error),
        }

    @property
    def by_length(self) -> float:
        """The shift by the run's finite length that none of the three errors counts."""
        shift = self.number.by_length
        return shift if abs(shift) > SLIGHT * self.number.size else 0.0

    @property
    def bound(self) -> float:
        """The equation's own value should lie within this of the run's."""
        return self.number.sampling + sum(self.sizes.values())

    @property
    def is_zero(self) -> bool:
        """Whether the samples cannot tell it from zero, so that a share of it means nothing."""
        return self.number.size <= 3 * self.number.sampling and not self.number.is_proportional

    def share(self, kind: str) -> float:
        """The stated error of the "step" or the "mesh", over the number's size."""
        return self.sizes[kind] / (self.number.size or self.sizes[kind] or 1)

    def exceeds(self, kind: str, share: float) -> bool:
        return self.sizes[kind] > share * self.number.size + 3 * self.number.sampling * self.is_zero

    @property
    def unconverged(self) -> list[str]:
        """Which of "step", "mesh" and "length" move it too far for its errors to hold."""
        reasons = [kind for kind in ("step", "mesh") if self.exceeds(kind, UNCONVERGED)]
        if self.by_length:
            bias = float(self.of_step.bias + self.of_mesh.bias) + self.by_length
            # The estimate of the length's part is itself rough.
            if abs(bias) + abs(self.by_length) / 2 > self.bound - self.number.sampling:
                reasons.append("length")
        return reasons


def error_budget(number: Reported, reruns: Reruns) -> ErrorBudget:
    needed = [*reruns.steps, *reruns.spaces[-2:]]
    if not all(number.path in values for values in needed):
        # A rerun has found no such line, or no width for it. All of it is then in doubt.
        whole = np.array(abs(number.value))
        unknown = Estimate(0 * whole, 0 * whole, whole)
        return ErrorBudget(number, unknown, unknown)
    own, half, quarter, coarse, finer = (values[number.path] for values in needed)
    lost, still_lost = reruns.lost(number.path)
    local = reruns.spaces[-1].get(f"{number.path}_local", 0) * abs(number.value)
    change = abs((coarse - finer).mean(axis=-1)).max()
    if MARGIN * (lost if number.is_whole_energy else still_lost).mean() > change:
        # The deficit is most of the error. What is left of it is measured, and needs no rate.
        order, kept = reruns.order_of_deficit(number.path), 0.0
    else:
        # Two fits to a noisy line differ by an unknown scatter, and a probe's error depends on
        # where it happens to lie in its cell. Neither shows a rate.
        is_erratic = number.is_of_peak and number.sampling
        is_erratic = is_erratic or MESH_MARGIN * max(number.least_mesh_error, local) > change
        order = reruns.order_of_field if is_erratic else _order(number, reruns)
        kept = reruns.gain**-order if order else 0.0
    if number.is_proportional and own.mean() > 0:
        # The few samples may happen to be high or low, and their differences with them.
        scale = number.value / own.mean()
        own, half, quarter, coarse, finer = (scale * a for a in (own, half, quarter, coarse, finer))
    # A field that has been drained also takes less from a source, at most as much again.
    left = np.maximum(local, MARGIN * (1 + reruns.is_driven) * still_lost.mean())
    found = [
        estimates.step_error(own, half, quarter),
        estimates.mesh_error(coarse, finer, left, kept),
    ]
    if number.is_proportional and own.shape[-1] > 1 and min(own.mean(), coarse.mean()) > 0:
        for place, (one, other) in enumerate([(own, quarter), (coarse, finer)]):
            # The scatter of a ratio, which leaves out what all samples share.
            rest = estimates.mesh_error(one * other.mean() / one.mean(), other, kept=kept * place)
            found[place] = replace(found[place], stderr=rest.stderr)
    if number.is_of_peak and number.sampling:
        # Two fits to the same noise differ by less than either errs, but by no known amount.
        scatter = reruns.steps[0][f"{number.path}_stderr"][0]
        found = [
            replace(each, stderr=np.minimum(each.size / SCATTER, scatter / 2)) for each in found
        ]
    if number.is_free_of_step and not found[0].firm:
        found[0] = Estimate(*np.zeros((3, 1)))
    if number.is_whole_energy:
        drained = Estimate(found[1].bias, MARGIN * lost.mean(), estimates.stderr_of(lost))
        found[1] = max(found[1], drained, key=lambda each: each.stated)
    return ErrorBudget(number, found[0], found[1], order, reruns.order_of_field)


def _order(number: Reported, reruns: Reruns) -> float | None:
    """Two spaces can agree by chance, but no number converges more slowly than the field."""
    values = [each[number.path] for each in reruns.spaces if number.path in each]
    own = order_of_three(values, reruns.resolutions) if len(values) == 3 else None
    return max(filter(None, [own, reruns.order_of_field]), default=None)
