"""``study weak``: the errors of expected values against Δt, on coupled levels."""

import math
from dataclasses import dataclass

import numpy as np

from femaxwell.analyses.studies.estimates import mean
from femaxwell.analyses.studies.finding import Curve, Finding, Panel, with_error
from femaxwell.analyses.studies.levels import TimeLevels
from femaxwell.analyses.studies.orders import limiting_order, successive_orders
from femaxwell.analyses.studies.study import Study, StudyRequest, readings
from femaxwell.case.tables import MAX_SAMPLES
from femaxwell.runtime.diagnostics import Cause, Cure
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.wording import rounded_up
from femaxwell.statistics.moments import LARGEST
from femaxwell.stepping.ensemble import Ensemble

# An error stands clear of the scatter if it is so many standard errors. The advice aims at twice.
CLEAR = 4
# Fewer samples do not show their own scatter well enough for that.
FEWEST_SAMPLES = 16


@dataclass
class _Fit:
    # How many of the coarsest levels it rests on.
    levels: int = 0
    order: float = math.nan
    order_stderr: float = math.nan
    # With so many, every level should stand clear. None if all do, or if no number would help.
    samples_needed: int | None = None


class WeakStudy(Study):
    """An error is the mean of φ(level) − φ(reference) at the end, on the same paths."""

    title = "Weak convergence in time"
    options = ("levels", "observables")
    unused = ("probes", "exact")

    def __init__(self, request: StudyRequest) -> None:
        super().__init__(request)
        self.take_several_samples()
        if any(noise.has_emissions for noise in self.given.equation.noises):
            for name, monitor in self.given.monitors.named.items():
                if monitor.signals and monitor.signals.at_midpoint:
                    raise CaseError(
                        "is a power beside a warm wall, whose white noise has no value at one "
                        "instant; remove it for this study",
                        f"monitors.{name}",
                    )
        self._levels = TimeLevels(self)
        self.judge(self._levels.problems[-1])

    def run(self) -> Finding:
        levels, values = self._levels, self._simulate()
        sizes, names = levels.level_sizes, [column.name for column in levels.problems[0].columns]
        table, panels, headlines, figures = levels.table(), [], [], {}
        for name, at_levels in zip(names, values, strict=True):
            gaps, reference = at_levels[:-1] - at_levels[-1], at_levels[-1]
            error, stderr, fit = mean(gaps), self._stderr(gaps), self._fit(name, gaps, reference)
            prefix = "" if name == "energy" else f"{name}_"
            table |= {f"{prefix}error": error, f"{prefix}error_stderr": stderr}
            for column, orders in successive_orders(sizes, gaps, mean, prefix).items():
                table[column] = np.where(np.arange(len(sizes)) < fit.levels, orders, np.nan)
            value = {"mean": float(mean(reference)), "mean_stderr": float(self._stderr(reference))}
            figures[name] = vars(fit) | value
            order = with_error(fit.order, fit.order_stderr)
            headlines += [
                (f"weak order of {name}", order),
                (f"mean of {name} at the reference", with_error(*value.values())),
            ]
            curves = [Curve(f"order {order}", sizes, abs(error), stderr, "points")]
            if fit.levels:
                shape = sizes**fit.order - levels.sizes[-1] ** fit.order
                size = np.exp(np.log(abs(error / shape))[: fit.levels].mean())
                curves.append(Curve("the fit", sizes, size * abs(shape), style="guide"))
            panels.append(Panel(f"Weak error of {name}", levels.label, "|error|", curves, "xy"))
        needs = [each["samples_needed"] for each in figures.values() if each["samples_needed"]]
        return Finding(
            figures={key: figures["energy"][key] for key in ("order", "order_stderr")}
            | {"samples_needed": max(needs, default=None), "orders": figures},
            headlines=[*headlines, ("reference", levels.describe_reference())],
            table=table,
            panels=panels,
            notes=[
                "An error is the mean of a level's value less the reference's, at the end and on "
                "the same Brownian paths. The columns without a name are the energy's.",
                "The reference hides a part of each error, so the orders between levels come out "
                "high. The fitted order allows for that, and its error allows for the bend of the "
                "curve" + (", which two levels cannot show." if len(sizes) < 3 else "."),
            ],
        )

    def _simulate(self) -> np.ndarray:
        """The values at the end, in the shape (columns, levels and reference, samples)."""
        problems = self._levels.problems
        ensembles, columns = [Ensemble(problem) for problem in problems], problems[0].columns

        def observe() -> np.ndarray:
            if not ensembles[0].step:
                return np.zeros((len(columns) * len(ensembles), len(ensembles[0].layout.samples)))
            return np.vstack([readings(each, list(each.problem.monitors)) for each in ensembles])

        values = self.march(ensembles, observe, stops=1)[1][:, -1]
        values = values.reshape(len(ensembles), len(columns), -1).swapaxes(0, 1)
        for column, each in zip(columns, values, strict=True):
            if not (abs(each) <= LARGEST).all():
                raise RunError(f"{column.name} is not finite, or is above 1e150; correct it")
        return values

    def _stderr(self, values: np.ndarray) -> np.ndarray:
        """One path of a random case has none."""
        if (samples := values.shape[-1]) == 1:
            return np.full(values.shape[:-1], np.nan if self.given.is_random else 0.0)
        return values.std(axis=-1, ddof=1) / math.sqrt(samples)

    def _fit(self, name: str, gaps: np.ndarray, reference: np.ndarray) -> _Fit:
        """It warns of whatever keeps a level out of the fit."""
        levels, error, stderr = self._levels, mean(gaps), self._stderr(gaps)
        steps, samples = levels.problems[-1].case.time.steps, gaps.shape[-1]
        floor = steps * self.case.solver.tolerance * mean(abs(reference))
        is_sampled = samples >= FEWEST_SAMPLES or not self.given.is_random
        is_clear = (abs(error) > np.maximum(CLEAR * stderr, floor)) & is_sampled
        count, fit = int(np.cumprod(is_clear).sum()), _Fit()
        if np.ptp(np.sign(error[is_clear]) if is_clear.any() else 0):
            self.warn(
                Cause.STEP,
                f"The error of {name} changes its sign between the levels, so it follows no power "
                "of the step yet, and no order is fitted. Use finer levels.",
            )
            return fit
        if count >= min(3, len(gaps)):
            sizes = levels.level_sizes[:count]
            fit = _Fit(count, *limiting_order(sizes, gaps[:count], mean, levels.sizes[-1]))
        if count == len(gaps):
            return fit
        where = f"from Δt = {levels.sizes[count]:.3g} down"
        outcome = "the order is fitted without those" if fit.levels else "no order is fitted"
        if abs(error[count]) + CLEAR * stderr[count] <= floor:
            self.warn(
                Cause.SOLVER,
                f"The error of {name} is within reach of the solver's own {where}, so {outcome}. "
                "Unless the integrator keeps it exactly, lower solver.tolerance.",
            )
            return fit
        fit.samples_needed = needed = _samples_needed(levels.sizes, error, stderr, samples)
        cure = Cure.of({"ensemble.samples": needed}) if needed <= MAX_SAMPLES else None
        # If even the coarsest error is hidden, it may be any smaller.
        size = "about" if count else "at least"
        self.warn(
            Cause.LENGTH,
            f"The scatter hides the error of {name} {where}, so {outcome}. It needs {size} "
            f"{needed:,} samples{f': use {cure}, or' if cure else ', so use'} longer steps.",
            cure=cure,
        )
        return fit


def _samples_needed(sizes: np.ndarray, error: np.ndarray, stderr: np.ndarray, samples: int) -> int:
    """A hidden error is taken to follow the coarsest level's at first order, if it can."""
    shape = sizes[:-1] - sizes[-1]
    expected = np.minimum(max(abs(error[0]), stderr[0]) * shape / shape[0], abs(error) + 2 * stderr)
    factor = np.nan_to_num((2 * CLEAR * stderr / expected) ** 2, nan=FEWEST_SAMPLES).max()
    return math.ceil(rounded_up(max(factor * samples, 2 * samples, FEWEST_SAMPLES)))
