"""Each reported number with its three errors, and whether those can be believed."""

from dataclasses import dataclass, replace

import numpy as np

from femaxwell.analyses.verify import estimates
from femaxwell.analyses.verify.estimates import SCATTER, Estimate
from femaxwell.analyses.verify.numbers import Reported, Values

# An error above this share of a number is no error bar: the finer runs may be far off too.
UNCONVERGED = 0.2
# Below this share, what the run's length does to an average is counted with the step's error.
SLIGHT = 0.0025


@dataclass(frozen=True)
class ErrorBudget:
    number: Reported
    of_step: Estimate
    of_mesh: Estimate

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

    @property
    def unconverged(self) -> list[str]:
        """Which of "step", "mesh" and "length" move it too far for its errors to hold."""
        limit = UNCONVERGED * self.number.size + 3 * self.number.sampling * self.is_zero
        found = {"step": self.of_step, "mesh": self.of_mesh}
        reasons = [name for name, estimate in found.items() if estimate.firm > limit]
        if self.by_length:
            bias = float(self.of_step.bias + self.of_mesh.bias) + self.by_length
            # The estimate of the length's part is itself rough.
            if abs(bias) + abs(self.by_length) / 2 > self.bound - self.number.sampling:
                reasons.append("length")
        return reasons


def error_budget(number: Reported, reruns: list[Values], halvings: int) -> ErrorBudget:
    """``reruns`` are in the order of the plan. The finer space has its step so often halved."""
    if not all(number.path in values for values in reruns):
        # A rerun has found no such line, or no width for it. All of it is then in doubt.
        whole = np.array(abs(number.value))
        unknown = Estimate(0 * whole, 0 * whole, whole)
        return ErrorBudget(number, unknown, unknown)
    own, half, quarter, finer = (values[number.path] for values in reruns)
    if number.is_proportional and own.mean() > 0:
        # The few samples may happen to be high or low, and their differences with them.
        scale = number.value / own.mean()
        own, half, quarter, finer = (scale * each for each in (own, half, quarter, finer))
    coarse = (own, half)[halvings]
    left = reruns[-1].get(f"{number.path}_local", 0) * abs(number.value)
    found = [estimates.step_error(own, half, quarter), estimates.mesh_error(coarse, finer, left)]
    if number.is_proportional and own.shape[-1] > 1 and min(own.mean(), coarse.mean()) > 0:
        for place, (one, other) in enumerate([(own, quarter), (coarse, finer)]):
            # The scatter of a ratio, which leaves out what all samples share.
            rest = estimates.mesh_error(one * other.mean() / one.mean(), other)
            found[place] = replace(found[place], stderr=rest.stderr)
    if number.is_of_peak and number.sampling:
        # Two fits to the same noise differ by less than either errs, but by no known amount.
        scatter = reruns[0][f"{number.path}_stderr"][0]
        found = [
            replace(each, stderr=np.minimum(each.size / SCATTER, scatter / 2)) for each in found
        ]
    if number.is_free_of_step and not found[0].firm:
        found[0] = Estimate(*np.zeros((3, 1)))
    return ErrorBudget(number, *found)
