"""``study regularity``: moments of the field, its curl and its divergence over time and meshes."""

from dataclasses import asdict
from typing import Any

import numpy as np

from femaxwell.analyses.studies.estimates import jackknife, mean
from femaxwell.analyses.studies.finding import Curve, Finding, Panel, with_error
from femaxwell.analyses.studies.smoothness import Flaw, Smoothness
from femaxwell.analyses.studies.space_levels import MeshLevels
from femaxwell.analyses.studies.study import Study, StudyRequest, start_energy, time_label
from femaxwell.analyses.studies.trends import Trend, trend_of
from femaxwell.runtime.diagnostics import Cause
from femaxwell.runtime.wording import listed
from femaxwell.stepping.ensemble import Ensemble

NORMS = {"field": "‖u‖", "curl": "‖curl u‖", "div": "‖div u‖"}
MOMENTS = {2: ("Second moments", "²"), 4: ("Fourth moments", "⁴")}
# A scheme lets about this share of one derivative into the other, even if that is zero.
LEAK = 0.1


class RegularityStudy(Study):
    """On one mesh every norm is finite, so only finer meshes can tell whether the equation's is."""

    title = "Regularity"
    options = ("levels",)

    def __init__(self, request: StudyRequest) -> None:
        super().__init__(request)
        self.take_several_samples()
        self._start = self.stationary_from(self.outlast_burn_in())
        self._levels = MeshLevels(self)
        self._cells = self._levels.counts()["cells"]
        self._own = int(np.abs(np.log(self._cells / self.given.space.global_cells)).argmin())
        self._problem = self._levels.problems[self._own]
        self.judge(self._problem)

    def run(self) -> Finding:
        t, squares, on_meshes = self._simulate()
        # The last two times are the least that can be split into an earlier and a later part.
        settled = np.flatnonzero(t >= min(self._start, t[-2]))
        parts = np.array_split(settled, 2)
        table, panels, headlines = {"t": t}, [], []
        figures: dict[str, Any] = {"cells": self._cells, "h": self._levels.sizes}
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
                figures[column]["refinement"] = None
                text = f"{with_error(*level)}, growth in time {with_error(*growth)}"
                headlines.append((f"{symbol}{exponent} on {self._cells[self._own]:,} cells", text))
            if power == 2 and (law := self._problem.energy_law):
                exact = 2 * law.mean(start_energy(self._problem), t)
                curves.append(Curve("‖u‖² of the equation", t, exact, style="theory"))
            panels.append(Panel(title, time_label(self._problem), "mean", curves, "y"))
        notes = [
            f"The means are taken from t = {t[settled[0]]:g} on. Growth in time is the later half "
            "of that time over the earlier half, and is near 1 for a moment that has levelled off.",
            f"The table is for {self._cells[self._own]:,} cells, with derivatives within each dG "
            "cell, or by the box scheme's own differences. The paper bounds these moments for all "
            "time, with constants that it does not give, when σ₀ > 0 and the data are smooth.",
        ]
        in_time = Finding(figures, headlines, table, panels, notes)
        if len(on_meshes):
            return self._add_refinement(in_time, on_meshes[:, :, settled])
        self.warn(
            Cause.MESH,
            "On one mesh every norm is finite, so this does not show that the equation's are. Run "
            "the study anew with the levels 1,2,4 to see whether they converge.",
        )
        return in_time

    def _add_refinement(self, in_time: Finding, squares: np.ndarray) -> Finding:
        """``squares`` has the shape (3, meshes, times, samples)."""
        levels, flaws = self._levels, Smoothness(self._problem).flaws()
        # The solver's error has derivatives of up to this size, beside the field.
        noise = max(100 * self.case.solver.tolerance, 1e-10) / levels.sizes[-1]
        trends, headlines, panels = {}, [], []
        for power, (title, exponent) in MOMENTS.items():
            moments, curves = (squares ** (power // 2)).mean(axis=2), []
            for (name, symbol), values in zip(NORMS.items(), moments, strict=True):
                is_rough = any(name in flaw.spoils for flaw in flaws)
                floor = (name != "field") * noise**power * moments[0].mean()
                if name != "field" and not is_rough:
                    floor = max(floor, LEAK**power * moments[1:, -1].mean(axis=-1).max())
                trends[name, power] = trend = trend_of(levels.sizes, values, power, floor, is_rough)
                in_time.figures[f"{name}_{power}"]["refinement"] = asdict(trend)
                steps = " → ".join(map(with_error, trend.means, trend.means_stderr))
                headlines.append(
                    (f"{symbol}{exponent} on finer meshes", f"{trend.verdict}: {steps}")
                )
                if trend.means.max() > floor:
                    label = f"{symbol}{exponent}: {trend.verdict}"
                    curves.append(
                        Curve(label, levels.sizes, trend.means, trend.means_stderr, "points")
                    )
            if curves:
                panels.append(Panel(f"{title} on finer meshes", levels.label, "mean", curves, "xy"))
        # The field's size, which scatters most, drops out of this.
        ratio = jackknife(
            lambda some: mean(some[1] + some[2]) / mean(some[0]), squares.mean(axis=2)
        )
        in_time.figures.update(zip(("wave_number_2", "wave_number_2_stderr"), ratio, strict=True))
        note = (
            f"The meshes have {listed([f'{count:,}' for count in self._cells])} cells, and share "
            "their Brownian paths. To compare them, dG's derivatives include the jumps between "
            "cells, and the box scheme's are those of its Fourier series."
        )
        self._warn(trends, flaws)
        return Finding(
            in_time.figures,
            headlines + in_time.headlines,
            in_time.table,
            in_time.panels + panels,
            [note, *in_time.notes],
        )

    def _warn(self, trends: dict[tuple[str, int], Trend], flaws: list[Flaw]) -> None:
        coarse, finer = [], self._finer_levels()
        for name, symbol in NORMS.items():
            causes = listed([str(flaw) for flaw in flaws if name in flaw.spoils])
            by_verdict = {
                trends[name, power].verdict: (symbol + MOMENTS[power][1], trends[name, power].means)
                for power in reversed(MOMENTS)
            }
            if "grows" in by_verdict:
                moment, means = by_verdict["grows"]
                self.warn(
                    Cause.MODEL,
                    f"The mean of {moment} grows as the mesh is refined, from {means[0]:.3g} on "
                    f"{self._cells[0]:,} cells to {means[-1]:.3g} on {self._cells[-1]:,}. The data "
                    f"are too rough for it, as {causes}. So the equation's is infinite, and these "
                    "numbers describe only the mesh. For a finite one, make that input smooth.",
                )
            elif "unsettled" in by_verdict and causes:
                self.warn(
                    Cause.MESH,
                    f"The equation's {symbol} may be infinite, as {causes}, but these meshes do "
                    f"not show it. Try the levels {finer}.",
                )
            elif "unsettled" in by_verdict:
                coarse.append(by_verdict["unsettled"][0])
        if coarse:
            self.warn(
                Cause.MESH,
                f"These meshes do not settle {listed(coarse)}, so the equation's may "
                f"be far from these numbers. Try the levels {finer}"
                + (", or a higher scheme.degree." if self.case.scheme.degree else "."),
            )

    def _finer_levels(self) -> str:
        factor = max(1, round(self.given.scheme.calculus.width / self._levels.sizes[-1]))
        return f"{factor},{2 * factor}"

    def _simulate(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, and the three squared norms on the case's mesh and then on every mesh.

        Their shapes are (3, times, samples) and (3, meshes, times, samples). A single mesh leaves
        the last empty.
        """
        ensembles = [Ensemble(problem) for problem in self._levels.problems]
        measured = [(ensembles[self._own], self._problem.scheme.calculus.derivative_squares)]
        if len(ensembles) > 1:
            measured += [(e, e.problem.scheme.calculus.full_derivative_squares) for e in ensembles]

        def observe() -> list[np.ndarray]:
            return [
                row
                for ensemble, derivatives in measured
                for row in (
                    2 * ensemble.energies(),
                    *np.hstack([derivatives(u) for u in ensemble.fields()]),
                )
            ]

        t, rows = self.march(ensembles, observe)
        own, *others = rows.reshape(-1, 3, *rows.shape[1:])
        return t, own, np.stack(others, axis=1) if others else np.empty(0)
