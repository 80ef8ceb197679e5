"""``study regularity``: moments of the field, its curl and its divergence over a long time."""

import numpy as np

from femaxwell.stepping.ensemble import Ensemble
from femaxwell.studies.estimates import jackknife, mean
from femaxwell.studies.finding import Curve, Finding, Panel, with_error
from femaxwell.studies.study import Request, Study, time_label

NORMS = {"field": "‖u‖", "curl": "‖curl u‖", "div": "‖div u‖"}
MOMENTS = {2: ("Second moments", "²"), 4: ("Fourth moments", "⁴")}


class RegularityStudy(Study):
    title = "Regularity"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.refuse_rest()
        self.take_several_samples()
        self._start = self.stationary_from(self.outlast_burn_in())
        self._problem = self.problem()
        self.warnings += self._problem.warnings

    def run(self) -> Finding:
        t, squares = self._simulate()
        # The last two times are the least that can be split into an earlier and a later part.
        settled = np.flatnonzero(t >= min(self._start, t[-2]))
        parts = np.array_split(settled, 2)
        table, panels, headlines = {"t": t}, [], []
        figures: dict[str, dict[str, float]] = {}
        for power, (title, exponent) in MOMENTS.items():
            curves = []
            for (name, symbol), square in zip(NORMS.items(), squares, strict=True):
                values, column = square ** (power // 2), f"{name}_{power}"
                table[column], table[f"{column}_stderr"] = moment = jackknife(mean, values)
                curves.append(Curve(symbol + exponent, t, *moment))
                level = jackknife(mean, values[settled].mean(axis=0))
                halves = np.array([values[part].mean(axis=0) for part in parts])
                growth = jackknife(lambda some: mean(some[1]) / mean(some[0]), halves)
                names = ("mean", "mean_stderr", "growth", "growth_stderr")
                figures[column] = dict(zip(names, (*level, *growth), strict=True))
                text = f"{with_error(*level)}, growth {with_error(*growth)}"
                headlines.append((f"mean of {symbol}{exponent}", text))
            if power == 2 and (law := self._problem.energy_law):
                exact = 2 * law.mean(squares[0, 0, 0] / 2, t)
                curves.append(Curve("‖u‖² of the equation", t, exact, style="theory"))
            panels.append(Panel(title, time_label(self._problem), "mean", curves, "y"))
        notes = [
            f"The means are taken from t = {t[settled[0]]:g} on. Growth is the later half of that "
            "time over the earlier half, and is near 1 for a moment that has levelled off.",
            "The paper bounds these moments for all time, with constants that it does not give, "
            "when σ₀ > 0 and the noise is smooth. Derivatives are taken within each dG cell, or "
            "with the box scheme's own differences.",
        ]
        return Finding(figures, headlines, table, panels, notes)

    def _simulate(self) -> tuple[np.ndarray, np.ndarray]:
        """The times, and the three squared norms: shape (3, times, samples)."""
        ensemble, calculus = Ensemble(self._problem), self._problem.discretisation.calculus

        def observe() -> list[np.ndarray]:
            derivatives = np.hstack([calculus.derivative_squares(u) for u in ensemble.batches()])
            return [2 * ensemble.energies(), *derivatives]

        return self.march([ensemble], observe)
