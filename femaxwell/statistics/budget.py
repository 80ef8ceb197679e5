"""The energy budget: what goes in and what comes out, on the steps that are audited."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from femaxwell.statistics.moments import Moments

# What adds to a sample's energy, and what takes from it. Every budget has these rows. A term of the
# equation may bring a further loss.
GAINS = ("noise", "noise_fluctuation", "source")
LOSSES = ("damping", "flux", "absorbed", "conductivity")
# Two more, which may be negative: what the drift F takes, and what an integrator other than the
# midpoint rule does. The second is what the others leave, so nothing is left to check then.
DRIFT, INTEGRATOR = "drift", "integrator"
# What else an audit measures: the energies in the midpoint value's E and H; the sources' work on
# uⁿ⁺¹ − v, which gives their reactive power; and the energy in the additive noises' increments.
MEASURES = ("electric", "magnetic", "reactive", "offered")

# One step's energies for each sample: the budget's rows, MEASURES, and the imbalance's "scale".
Audit = dict[str, np.ndarray]

AUDITED_SHARE = 1 / 8
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def is_audited(step: int) -> bool:
    """One step in eight, spaced unevenly so that they cannot lock on to a periodic source."""
    return step * _GOLDEN_RATIO % 1 < AUDITED_SHARE


def budget_rows(losses: Sequence[str] = LOSSES) -> tuple[str, ...]:
    return (*GAINS, *losses, "stored")


def losses_among(rows: Iterable[str]) -> list[str]:
    return [row for row in rows if row not in (*GAINS, *MEASURES, "stored", "scale")]


def imbalance(audit: Audit) -> np.ndarray:
    """For each sample, in units of the scale on which the solver's tolerance bounds it."""
    gains, losses = (sum(audit[row] for row in rows) for rows in (GAINS, losses_among(audit)))
    scale = audit["scale"]
    return np.abs(gains - (losses + audit["stored"])) / np.where(scale > 0, scale, 1)


class Budget:
    """The moments of each row over samples and steps, before the burn-in and after it."""

    def __init__(self, samples: int, losses: Sequence[str]) -> None:
        self._samples, self._rows = samples, budget_rows(losses)
        self._periods = [Moments.empty((len(self._rows),)) for _ in range(2)]
        self._closure = 0.0

    def add(self, audit: Audit, is_stationary: bool) -> None:
        self._periods[is_stationary].merge(Moments.of(np.array([audit[r] for r in self._rows])))
        self._closure = max(self._closure, float(imbalance(audit).max()))

    def summarise(self, dt: float) -> dict[str, Any]:
        """Mean powers after the burn-in if something sustains the field then, or else of all."""
        early, late = self._periods
        work = dict(zip(self._rows, late.mean, strict=True))
        gain = work["noise"] + work["source"] + max(-work.get(DRIFT, 0), 0)
        is_sustained = gain > _loss(work) / 2 > 0
        moments = late if is_sustained else Moments.empty(late.mean.shape).merge(early).merge(late)
        power = dict(zip(self._rows, (moments.mean / dt).tolist(), strict=True))
        # Each step draws new normals, so the noise's work is uncorrelated from step to step.
        stderr = np.sqrt(moments.variance[self._rows.index("noise")] / moments.count) / dt
        return {
            "period": "stationary" if is_sustained else "whole run",
            "audited_steps": moments.count // self._samples,
            "power": power,
            "noise_stderr": float(stderr) if moments.count > 1 else None,
            "flux_share": power["flux"] / _loss(power) if _loss(power) > 0 else 0.0,
            "closure": None if INTEGRATOR in self._rows else self._closure,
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


def _loss(rows: dict[str, float]) -> float:
    return sum(max(rows[name], 0) for name in losses_among(rows))
