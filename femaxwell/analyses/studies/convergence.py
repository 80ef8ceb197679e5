"""``study time`` and ``study space``: the strong error against Δt or h, and against t."""

import numpy as np

from femaxwell.analyses.studies.estimates import jackknife, root_mean
from femaxwell.analyses.studies.finding import Curve, Finding, Panel, with_error
from femaxwell.analyses.studies.levels import Comparison, Levels, TimeLevels
from femaxwell.analyses.studies.orders import fit_order, limiting_order, successive_orders
from femaxwell.analyses.studies.space_levels import SpaceLevels
from femaxwell.analyses.studies.study import Study, StudyRequest, time_label
from femaxwell.runtime.diagnostics import Cause
from femaxwell.runtime.wording import percent

# An error has levelled off if it falls at less than this share of the levels' own order, or is so
# many times what the order ½ would leave.
LEVELLED, BEYOND = 0.75, 2


class Convergence(Study):
    """The error is the paper's: the largest over time of the root-mean-square energy norm."""

    options = ("levels", "observables")
    unused = ("probes", "monitors")
    refinement: type[Levels]
    # What the levels do not refine, and how to refine it.
    other: str

    def __init__(self, request: StudyRequest) -> None:
        super().__init__(request)
        self.take_several_samples()
        self._levels = self.refinement(self)
        self.judge(self._levels.problems[-1])

    def run(self) -> Finding:
        levels = self._levels
        has_limit = isinstance(levels, TimeLevels) and not levels.is_exact
        has_limit &= self.request.compares_neighbours
        comparison = levels.compare(with_neighbours=has_limit or levels.is_exact)
        t, sizes, worst = comparison.t, levels.level_sizes, _at_worst_time(comparison.squares)
        history, history_stderr = jackknife(root_mean, comparison.squares)
        columns, figures, measured = self._errors(worst)
        error = columns["error"]
        relative = error / root_mean(comparison.norms[-1] ** 2).max()
        is_late = t > t[-1] / 2
        growth = (history[:, is_late].max(axis=1) / history[:, ~is_late].max(axis=1)).max()

        if _is_solvers(self, levels, relative) or not self._warn_of_floor(comparison, worst):
            warn_of_order(self, levels, relative)
        theory, theory_note = levels.theory(error)
        histories = [
            Curve(f"{levels.symbol} = {size:.3g}", t, *curve)
            for size, *curve in zip(sizes, history, history_stderr, strict=True)
        ]
        y_label, t_label = "root-mean-square error", time_label(levels.problems[0])
        truth = "the exact solution" if levels.is_exact else "the reference"
        # The columns of earlier releases keep their places.
        table = levels.table() | {name: columns[name] for name in ("error", "error_stderr")}
        table |= {"relative_error": relative, "final_error": history[:, -1]}
        finding = Finding(
            figures=figures | {"growth": growth},
            headlines=[
                ("fitted order", with_error(*figures.values())),
                ("largest error, second half over first", with_error(growth)),
                ("reference", levels.describe_reference()),
            ],
            table=table | {"final_error_stderr": history_stderr[:, -1]} | columns,
            panels=[
                Panel("Largest error", levels.label, y_label, [measured, *theory], "xy"),
                Panel("Error against time", t_label, y_label, histories, "y"),
            ],
            notes=[
                f"An error is the root-mean-square distance from {truth} on the same Brownian "
                "paths, in the energy norm, at the time when it is largest. relative_error divides "
                "it by the field's largest norm, and order is against the level before.",
                theory_note,
            ],
        )
        if has_limit:
            limit = _order_of_neighbours(sizes, _at_worst_time(comparison.between))
            finding.figures.update(zip(("limit", "limit_stderr"), limit, strict=True))
            finding.headlines.insert(1, ("order without the reference", with_error(*limit)))
        for name, gaps in zip(self.request.observables or (), comparison.observed, strict=True):
            columns, figures, measured = self._errors(_at_worst_time(gaps**2), f"{name}_")
            finding.table.update(columns)
            finding.figures.setdefault("orders", {})[name] = figures
            finding.headlines.insert(-2, (f"fitted order of {name}", with_error(*figures.values())))
            finding.panels.append(
                Panel(f"Error of {name}", levels.label, y_label, [measured], "xy")
            )
        return finding

    def _errors(
        self, squares: np.ndarray, prefix: str = ""
    ) -> tuple[dict[str, np.ndarray], dict[str, float], Curve]:
        """The columns, the fitted order and the curve of these squared errors."""
        sizes, (error, stderr) = self._levels.level_sizes, jackknife(root_mean, squares)
        if self._levels.is_exact:
            order = limiting_order(sizes, squares, root_mean)
        else:
            order = fit_order(sizes, squares)
        columns = {f"{prefix}error": error, f"{prefix}error_stderr": stderr}
        return (
            columns | successive_orders(sizes, squares, root_mean, prefix),
            dict(zip(("order", "order_stderr"), order, strict=True)),
            Curve(f"order {with_error(*order)}", sizes, error, stderr, "points"),
        )

    def _warn_of_floor(self, comparison: Comparison, worst: np.ndarray) -> bool:
        """An exact solution also shows the error that all levels share. Their distances do not."""
        if not self._levels.is_exact:
            return False
        sizes, between = self._levels.level_sizes[-3:], _at_worst_time(comparison.between[-2:])
        spans = np.log(sizes[:-1] / sizes[1:])[::-1]
        error, distance = root_mean(worst[-1]), root_mean(between[-1])
        is_level = error * np.expm1(spans[0] / 2) > BEYOND * distance

        def lack(some: np.ndarray) -> float:
            of_errors, of_levels = np.log(np.divide(*root_mean(some).T)) / spans
            return LEVELLED * of_levels - of_errors

        # Only with even steps between the levels do their distances fall at their order.
        if not is_level and len(spans) > 1 and np.ptp(spans) < spans.min() / 4:
            found, stderr = jackknife(lack, np.stack([worst[-2:], between]))
            is_level = found > 3 * np.nan_to_num(stderr)
        if is_level:
            self.warn(
                Cause.MESH if self._levels.cause is Cause.STEP else Cause.STEP,
                f"The error levels off: the finest level is still {error:.2g} from [exact], and "
                f"{distance:.2g} from the level before. So the fitted order is too low. Either "
                f"[exact] does not solve this case, or all levels share the error of {self.other}.",
            )
        return bool(is_level)


class TimeStudy(Convergence):
    title = "Convergence in time"
    refinement = TimeLevels
    other = "the mesh; refine that, or raise scheme.degree"


class SpaceStudy(Convergence):
    title = "Convergence in space"
    refinement = SpaceLevels
    other = "the step; lower time.step"


def _at_worst_time(squares: np.ndarray) -> np.ndarray:
    """From (levels, times, samples) to each level's samples where their mean is largest."""
    return squares[np.arange(len(squares)), squares.mean(axis=-1).argmax(axis=1)]


def _order_of_neighbours(sizes: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """Evenly spaced levels draw together at the true order, however near the reference is."""
    if len(sizes) < 3 or np.ptp(sizes[1:] / sizes[:-1]) > 1e-9:
        return np.nan, np.nan
    return limiting_order(sizes[:-1], squares, root_mean)


def _is_solvers(study: Study, levels: Levels, relative: np.ndarray) -> bool:
    steps = levels.problems[-1].case.time.steps
    return not relative.min() > np.sqrt(steps) * study.case.solver.tolerance


def warn_of_order(study: Study, levels: Levels, relative: np.ndarray) -> None:
    """Warn if an order that is fitted to these relative errors may mean little."""
    if _is_solvers(study, levels, relative):
        study.warn(
            Cause.SOLVER,
            "The smallest error is within reach of the solver's own, so the order may say nothing "
            "of the scheme. Lower solver.tolerance, or use coarser levels.",
        )
    elif relative.max() > 0.5:
        study.warn(
            levels.cause,
            f"The coarsest level is off by {percent(relative.max())} of the field, where errors "
            "level off, so the order may come out low. Use finer levels.",
            relative.max(),
        )
