"""``study measure``: the L²-Wasserstein distance between the levels' invariant measures."""

import numpy as np

from femaxwell.analyses.studies.convergence import warn_of_order
from femaxwell.analyses.studies.estimates import jackknife, root_mean, wasserstein
from femaxwell.analyses.studies.finding import Curve, Finding, Panel, with_error
from femaxwell.analyses.studies.levels import TimeLevels
from femaxwell.analyses.studies.orders import fit_order, successive_orders
from femaxwell.analyses.studies.space_levels import SpaceLevels
from femaxwell.analyses.studies.study import Study, StudyRequest
from femaxwell.runtime.diagnostics import Cause
from femaxwell.runtime.errors import CaseError


class MeasureStudy(Study):
    """The distance itself is out of reach, so it is bracketed.

    Stationary paths under the same noise are a coupling of two measures, and any coupling bounds
    the distance from above. ‖u‖ is 1-Lipschitz, so the distance between its laws is a lower bound.
    """

    title = "Distance between invariant measures"
    options = ("levels", "refine")

    def __init__(self, request: StudyRequest) -> None:
        super().__init__(request)
        if not self.case.noise.has_additive:
            raise CaseError(
                "is missing, and it is what keeps the invariant measure from shrinking to the zero "
                "field; add an additive or thermal noise, or use the time or space study",
                "noise.additive",
            )
        self.take_several_samples()
        burn_in = self.outlast_burn_in()
        if burn_in is None:
            raise CaseError(
                "is zero somewhere, so an invariant measure is not guaranteed; make it positive "
                "or, if other losses settle the field, set statistics.burn_in",
                "medium.damping",
            )
        if self.given.equation.is_driven:
            self.warn(
                Cause.MODEL,
                "A source that changes with t leaves no invariant measure. The bounds are for the "
                "field's law averaged over the time after the burn-in.",
            )
        self._start = self.stationary_from(burn_in)
        self._levels = (SpaceLevels if request.refine == "space" else TimeLevels)(self)
        self.judge(self._levels.problems[-1])

    def run(self) -> Finding:
        levels = self._levels
        comparison = levels.compare()
        is_stationary, sizes = comparison.t >= self._start, levels.level_sizes
        squares = comparison.squares[:, is_stationary].mean(axis=1)
        norms = comparison.norms[:, is_stationary]

        def lower_bound(some: np.ndarray) -> np.ndarray:
            pooled = some.reshape(len(some), -1)
            return wasserstein(pooled[:-1], pooled[-1])

        upper, upper_stderr = jackknife(root_mean, squares)
        lower, lower_stderr = jackknife(lower_bound, norms)
        order, order_stderr = fit_order(sizes, squares)
        warn_of_order(self, levels, upper / np.sqrt((norms[-1] ** 2).mean()))
        theory, theory_note = levels.theory(upper)
        bounds = [
            Curve("upper bound, by coupling", sizes, upper, upper_stderr, "points"),
            Curve("lower bound, by the law of ‖u‖", sizes, lower, lower_stderr, "points"),
        ]
        shares = np.linspace(0.01, 0.99, 50)
        *quantiles, of_reference = (np.quantile(values, shares) for values in norms)
        laws = [
            Curve(f"{levels.symbol} = {size:.3g}", values, shares)
            for size, values in zip(sizes, quantiles, strict=True)
        ]
        laws.append(Curve("reference", of_reference, shares, style="guide"))
        return Finding(
            figures={"order": order, "order_stderr": order_stderr},
            headlines=[
                ("fitted order of the upper bound", with_error(order, order_stderr)),
                ("reference", levels.describe_reference()),
            ],
            table=levels.table()
            | {"upper_bound": upper, "upper_bound_stderr": upper_stderr}
            | {"lower_bound": lower, "lower_bound_stderr": lower_stderr}
            | successive_orders(sizes, squares, root_mean),
            panels=[
                Panel(
                    "Wasserstein distance from the reference",
                    levels.label,
                    "bounds on W₂",
                    [*bounds, *theory],
                    "xy",
                ),
                Panel("Stationary law of ‖u‖", "‖u‖", "cumulative probability", laws),
            ],
            notes=[
                "The upper bound is the root-mean-square distance between stationary paths under "
                "the same noise. The lower bound is the Wasserstein distance between the laws of "
                f"‖u‖, which a finite sample overestimates. Both pool {is_stationary.sum()} times "
                f"from t = {self._start:g} on.",
                theory_note,
            ],
        )
