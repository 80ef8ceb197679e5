"""The energy budget: what goes in and what comes out, on the steps that are audited."""

from typing import Any

import numpy as np

# The rows of an audit: what each term adds to, or takes from, a sample's energy in one step.
GAINS = ("noise", "noise_fluctuation", "source")
LOSSES = ("damping", "flux", "absorbed", "conductivity")
TERMS = (*GAINS, *LOSSES, "stored")

AUDITED_SHARE = 1 / 8
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def is_audited(step: int) -> bool:
    """One step in eight, spaced unevenly so that they cannot lock on to a periodic source."""
    return step * _GOLDEN_RATIO % 1 < AUDITED_SHARE


def imbalance(audit: np.ndarray) -> np.ndarray:
    """For each sample, in units of the scale on which the solver's tolerance bounds it.

    An audit has a row for each of TERMS, and a last one for that scale.
    """
    gains, others, scale = audit[: len(GAINS)], audit[len(GAINS) : -1], audit[-1]
    return np.abs(gains.sum(axis=0) - others.sum(axis=0)) / np.where(scale > 0, scale, 1)


class Budget:
    """Sums audits over samples and steps, before the burn-in and after it."""

    def __init__(self) -> None:
        self._sums = np.zeros((2, len(TERMS)))
        self._steps = np.zeros(2, dtype=np.int64)
        self._closure = 0.0

    def add(self, audit: np.ndarray, is_stationary: bool) -> None:
        self._sums[int(is_stationary)] += audit[:-1].mean(axis=1)
        self._steps[int(is_stationary)] += 1
        self._closure = max(self._closure, float(imbalance(audit).max()))

    def summarise(self, step: float) -> dict[str, Any]:
        """Mean powers after the burn-in or, if the run has not got there, from the start."""
        period = int(self._steps[1] > 0)
        steps = int(self._steps[period])
        power = dict(zip(TERMS, (self._sums[period] / (steps * step)).tolist(), strict=True))
        loss = sum(power[name] for name in LOSSES)
        return {
            "period": "stationary" if period else "whole run",
            "audited_steps": steps,
            "power": power,
            "flux_share": power["flux"] / loss if loss > 0 else 0.0,
            "closure": self._closure,
        }

    def save(self) -> dict[str, np.ndarray]:
        return {"sums": self._sums, "steps": self._steps, "closure": np.array(self._closure)}

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self._sums, self._steps = saved["sums"], saved["steps"]
        self._closure = float(saved["closure"])
