"""The energy budget: what goes in and what comes out, on the steps that are audited."""

from typing import Any

import numpy as np

from femaxwell.statistics.moments import Moments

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
    """The moments of each term over samples and steps, before the burn-in and after it."""

    def __init__(self, samples: int) -> None:
        self._samples = samples
        self._periods = [Moments.empty((len(TERMS),)) for _ in range(2)]
        self._closure = 0.0

    def add(self, audit: np.ndarray, is_stationary: bool) -> None:
        self._periods[is_stationary].merge(Moments.of(audit[:-1]))
        self._closure = max(self._closure, float(imbalance(audit).max()))

    def summarise(self, dt: float) -> dict[str, Any]:
        """Mean powers after the burn-in if something sustains the field then, or else of all."""
        early, late = self._periods
        work = dict(zip(TERMS, late.mean, strict=True))
        is_sustained = work["noise"] + work["source"] > _loss(work) / 2 > 0
        moments = late if is_sustained else Moments.empty((len(TERMS),)).merge(early).merge(late)
        power = dict(zip(TERMS, (moments.mean / dt).tolist(), strict=True))
        # Each step draws new normals, so the noise's work is uncorrelated from step to step.
        stderr = np.sqrt(moments.variance[TERMS.index("noise")] / moments.count) / dt
        return {
            "period": "stationary" if is_sustained else "whole run",
            "audited_steps": moments.count // self._samples,
            "power": power,
            "noise_stderr": float(stderr) if moments.count > 1 else None,
            "flux_share": power["flux"] / _loss(power) if _loss(power) > 0 else 0.0,
            "closure": self._closure,
        }

    def save(self) -> dict[str, np.ndarray]:
        return {
            "counts": np.array([period.count for period in self._periods]),
            "means": np.array([period.mean for period in self._periods]),
            "squares": np.array([period.squares for period in self._periods]),
            "closure": np.array(self._closure),
        }

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self._periods = list(
            map(Moments, saved["counts"].tolist(), saved["means"], saved["squares"])
        )
        self._closure = float(saved["closure"])


def _loss(terms: dict[str, float]) -> float:
    return sum(terms[name] for name in LOSSES)
