"""``study time`` and ``study space``: the strong error against Δt or h, and against t."""

import numpy as np

from femaxwell.analyses.studies.estimates import fit_order, jackknife, root_mean
from femaxwell.analyses.studies.finding import Curve, Finding, Panel, with_error
from femaxwell.analyses.studies.levels import Levels, SpaceLevels, TimeLevels
from femaxwell.analyses.studies.study import Study, StudyRequest, time_label
from femaxwell.runtime.diagnostics import Cause


class Convergence(Study):
    """The error is the paper's: the largest over time of the root-mean-square energy norm."""

    options = ("levels",)
    refinement: type[Levels]

    def __init__(self, request: StudyRequest) -> None:
        super().__init__(request)
        self.take_several_samples()
        self._levels = self.refinement(self)
        self.judge(self._levels.problems[-1])

    def run(self) -> Finding:
        levels = self._levels
        comparison = levels.compare()
        t, squares, sizes = comparison.t, comparison.squares, levels.sizes[:-1]
        history, history_stderr = jackknife(root_mean, squares)
        worst = squares[np.arange(len(sizes)), history.argmax(axis=1)]
        error, stderr = jackknife(root_mean, worst)
        order, order_stderr = fit_order(sizes, worst)
        relative = error / root_mean(comparison.norms[-1] ** 2).max()
        is_late = t > t[-1] / 2
        growth = (history[:, is_late].max(axis=1) / history[:, ~is_late].max(axis=1)).max()

        warn_of_order(self, levels, relative)
        theory, theory_note = levels.theory(error)
        measured = Curve(f"order {with_error(order, order_stderr)}", sizes, error, stderr, "points")
        histories = [
            Curve(f"{levels.symbol} = {size:.3g}", t, *curve)
            for size, *curve in zip(sizes, history, history_stderr, strict=True)
        ]
        y_label, t_label = "root-mean-square error", time_label(levels.problems[0])
        return Finding(
            figures={"order": order, "order_stderr": order_stderr, "growth": growth},
            headlines=[
                ("fitted order", with_error(order, order_stderr)),
                ("largest error, second half over first", with_error(growth)),
                ("reference", levels.describe_reference()),
            ],
            table=levels.table()
            | {"error": error, "error_stderr": stderr, "relative_error": relative}
            | {"final_error": history[:, -1], "final_error_stderr": history_stderr[:, -1]},
            panels=[
                Panel("Largest error", levels.label, y_label, [measured, *theory], "xy"),
                Panel("Error against time", t_label, y_label, histories, "y"),
            ],
            notes=[
                "An error is the root-mean-square distance from the reference on the same Brownian "
                "paths, in the energy norm, at the time when it is largest. relative_error divides "
                "it by the reference's largest norm.",
                theory_note,
            ],
        )


class TimeStudy(Convergence):
    title = "Convergence in time"
    refinement = TimeLevels


class SpaceStudy(Convergence):
    title = "Convergence in space"
    refinement = SpaceLevels


def warn_of_order(study: Study, levels: Levels, relative: np.ndarray) -> None:
    """Warn if an order that is fitted to these relative errors may mean little."""
    steps = levels.problems[-1].case.time.steps
    if not relative.min() > np.sqrt(steps) * study.case.solver.tolerance:
        study.warn(
            Cause.SOLVER,
            "The smallest error is within reach of the solver's own, so the order may say nothing "
            "of the scheme. Lower solver.tolerance, or use coarser levels.",
        )
    elif relative.max() > 0.5:
        study.warn(
            levels.cause,
            f"The coarsest level is off by {relative.max():.0%} of the field, where errors level "
            "off, so the order may come out low. Use finer levels.",
            relative.max(),
        )
