"""``study mixing``: how fast a solution forgets its start."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from femaxwell.analyses.studies.estimates import allowance, jackknife, mean, root_mean, wasserstein
from femaxwell.analyses.studies.finding import Curve, Finding, Panel, with_error
from femaxwell.analyses.studies.study import (
    Study,
    StudyRequest,
    squared_distances,
    start_energy,
    time_label,
)
from femaxwell.case import tables
from femaxwell.equation.energy_law import Equipartition
from femaxwell.runtime.diagnostics import Cause
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.initial import project_initial
from femaxwell.stepping.problem import Problem

# The energies of the other starts, over the case's typical energy.
STARTS = {"warm": 3.0, "hot": 10.0}
# The rate is fitted while the distance exceeds the solver's error this many times over.
CLEARANCE = 1e5
# An average that is further from the exact law than this share of it draws a warning.
NEAR = 0.05


class MixingStudy(Study):
    """Each start has a noise of its own. A twin of the hot start shares the case's noise."""

    title = "Mixing"

    def __init__(self, request: StudyRequest) -> None:
        super().__init__(request)
        self.refuse_replay("independent paths for each start")
        self.take_several_samples()
        self.tighten_tolerance(1e-10)
        self._start = self.stationary_from(self.outlast_burn_in())
        self._problem = self.problem()
        self.judge(self._problem)
        groups, seed = self._problem.layout.groups, self.case.ensemble.seed
        self._others = [
            self.problem({"ensemble.groups": groups, "ensemble.seed": (seed + shift) % 2**63})
            for shift in range(1, len(STARTS) + 1)
        ]
        self.admit([self._problem, self._problem, *self._others])

    def run(self) -> Finding:
        t, squares, energy = self._simulate()
        # The damping does not act on a term's own unknowns, so it bounds nothing then.
        equation, names = self._problem.equation, ["case", *STARTS]
        sigma = 0.0 if equation.has_memory else equation.damping.lowest
        distance, distance_stderr = jackknife(root_mean, squares)
        is_bounded = self._problem.is_plain
        bound = distance[0] * np.exp(-sigma * t) if is_bounded else np.nan * t
        floor = CLEARANCE * self.case.solver.tolerance * np.sqrt(2 * mean(energy[0]) + distance**2)
        clear = slice(max(2, int(np.cumprod(distance > floor).sum())))
        if not distance[1] > floor[1]:
            self.warn(
                Cause.SOLVER,
                f"The two starts have all but met by t = {t[1]:g}, the first time that is looked "
                "at, so the rate may be far off. Lower time.end, time.step or solver.tolerance.",
            )
        if distance[-1] > 0.1 * distance[0]:
            self.warn(
                Cause.LENGTH,
                f"The starts are still {distance[-1] / distance[0]:.0%} as far apart at the end as "
                "at first, so their laws and averages need not agree yet. Raise time.end.",
            )
        rate, rate_stderr = jackknife(
            lambda some: -np.polyfit(t[clear], np.log(root_mean(some)), 1)[0], squares[clear]
        )
        slowest = (
            -np.diff(np.log(squares[clear]), axis=0) / (2 * np.diff(t[clear])[:, None])
        ).min()

        gaps = jackknife(lambda some: wasserstein(some[1:], some[0]), energy)
        is_late = t >= self._start
        averages = jackknife(mean, energy[:, is_late].mean(axis=1))
        ensemble_mean = jackknife(mean, energy[:, -1].reshape(-1))
        pooled = jackknife(mean, energy[:, is_late].mean(axis=1).reshape(-1))
        exact = self._exact_average(energy[:, 0].mean(), t[is_late])
        if abs(pooled[0] - exact) > max(NEAR * exact, allowance(pooled[1], energy[:, 0].size)):
            self.warn(
                Cause.STEP,
                f"The time average of the energy is {with_error(*pooled)}, and the exact law gives "
                f"{exact:.4g}. So the averages show the scheme, and not the equation. Lower "
                "time.step" + (" or raise scheme.degree." if self.case.scheme.degree else "."),
            )
        running = energy[..., 0].copy()
        running[:, 1:] = cumulative_trapezoid(running, t) / t[1:]

        table = {"t": t, "distance": distance, "distance_stderr": distance_stderr, "bound": bound}
        for name, gap, stderr in zip(STARTS, *gaps, strict=True):
            table |= {f"wasserstein_{name}": gap, f"wasserstein_{name}_stderr": stderr}
        table |= {f"average_{name}": row for name, row in zip(names, running, strict=True)}

        contraction = [
            Curve(f"rate {rate:.4g}", t[clear], distance[clear], distance_stderr[clear]),
            Curve(
                f"theory: rate at least σ₀ = {sigma:.4g}", t[clear], bound[clear], None, "theory"
            ),
        ][: 1 + is_bounded]
        laws = [Curve(f"{n} start", t, *gap) for n, *gap in zip(STARTS, *gaps, strict=True)]
        if (half := energy.shape[-1] // 2) and equation.is_noise_driven:
            # Two halves of one ensemble differ √2 times as much as two whole ones.
            halves = energy[:, is_late, :half], energy[:, is_late, half : 2 * half]
            level = wasserstein(*halves).mean() / np.sqrt(2)
            laws.append(Curve("sampling error", t[[0, -1]], [level] * 2, style="guide"))
        paths = [
            Curve(f"{name} start", t, row) for name, row in zip(STARTS, running[1:], strict=True)
        ]
        paths += [
            Curve("the case's start", t, running[0]),
            Curve("ensemble mean at the end", t[[0, -1]], [ensemble_mean[0]] * 2, style="guide"),
        ]
        beside_law = []
        if np.isfinite(exact):
            paths.append(Curve("exact law", t[[0, -1]], [exact] * 2, style="theory"))
            beside_law = [("time average by the exact law", with_error(exact))]
        x_label = time_label(self._problem)
        return Finding(
            figures={
                "rate": rate,
                "rate_stderr": rate_stderr,
                "slowest_rate": slowest,
                "lowest_damping": sigma,
                "time_averages": dict(zip(names, averages[0], strict=True)),
                "time_averages_stderr": dict(zip(names, averages[1], strict=True)),
                "time_average": pooled[0],
                "time_average_stderr": pooled[1],
                "time_average_exact": exact,
                "ensemble_mean": ensemble_mean[0],
                "ensemble_mean_stderr": ensemble_mean[1],
            },
            headlines=[
                ("mixing rate", with_error(rate, rate_stderr)),
                ("slowest rate on any path", with_error(slowest)),
                ("σ₀", with_error(sigma)),
                *(
                    (f"time average, {name} start", with_error(*average))
                    for name, *average in zip(names, *averages, strict=True)
                ),
                ("time average, all starts", with_error(*pooled)),
                *beside_law,
                ("ensemble mean at the end", with_error(*ensemble_mean)),
            ],
            table=table,
            panels=[
                Panel(
                    "Two starts, one noise", x_label, "root-mean-square distance", contraction, "y"
                ),
                Panel("Energy's law, against the case's start", x_label, "W₂", laws, "y"),
                Panel("Time average of one path", x_label, "energy", paths, "y"),
            ],
            notes=[
                "The distance is between the case's start and a hot one under the same noise."
                + " It falls at least as fast as e^(−σ₀t) on every path." * is_bounded,
                "For the energy's laws and averages, each start has a noise of its own. The table "
                "and the picture average one path from t = 0. The averages with an error bar take "
                f"every path from t = {self._start:g} on.",
            ],
        )

    def _exact_average(self, start: float, t: np.ndarray) -> float:
        """The mean energy over these times, if noise sustains it and a law gives it."""
        law = self._problem.energy_law
        if isinstance(law, Equipartition):
            # It holds only once the start is forgotten, which takes the default burn-in at most.
            return law.stationary if self._problem.equation.damping.lowest * t[0] > 3.99 else np.nan
        return float(law.mean(start, t).mean()) if law and law.power else np.nan

    def _simulate(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, the twins' squared distances and each start's energies, for all samples."""
        problem = self._problem
        own = Ensemble(problem)
        # A checkpoint replaces the starts.
        typical = 1.0 if self.checkpoints and self.checkpoints.stored else _typical_energy(own)
        twin = _started(problem, STARTS["hot"] * typical)
        others = [
            _started(other, share * typical)
            for other, share in zip(self._others, STARTS.values(), strict=True)
        ]
        t, values = self.march(
            [own, twin, *others],
            lambda: [squared_distances(own, twin), *map(Ensemble.energies, [own, *others])],
            stops=400,
        )
        return t, values[0], values[1:]


def _typical_energy(ensemble: Ensemble) -> float:
    """The most that the start, the noise or the source gives the field; 1 if none gives any."""
    problem = ensemble.problem
    sigma, time = problem.equation.damping.lowest, problem.case.time
    driven = problem.equation.noise_power * (min(time.end, 0.5 / sigma) if sigma else time.end)
    reached = [driven, start_energy(problem)]
    # Only a run can tell what a source, a drift or Itô's noise does.
    while (problem.equation.is_driven or problem.equation.formulas) and ensemble.step < time.steps:
        ensemble.advance()
        reached.append(ensemble.energies()[0])
    ensemble.restart()
    return problem.layout.world.bcast(max(reached)) or 1.0


def _started(problem: Problem, energy: float) -> Ensemble:
    """An ensemble that starts from a smooth field with this energy, in all six components."""
    space = problem.space
    low, high = space.bounds().tolist()
    x, y, z = (
        f"sin(pi * ({name} - ({a!r})) / {b - a!r})" if b > a else "1"
        for name, a, b in zip("xyz", low, high, strict=True)
    )
    # E has no tangential part on the walls of a box, and H no normal part.
    shapes = tables.Initial.model_validate(
        {"E": [f"{y}*{z}", f"{z}*{x}", f"{x}*{y}"], "H": [x, y, z]}
    )
    field = project_initial(space, shapes)
    # Each field gets half the energy, whatever the units.
    for half in (field[..., :3], field[..., 3:]):
        half *= np.sqrt(energy / space.comm.allreduce(float((half**2).sum())))
    ensemble = Ensemble(problem)
    for batch in ensemble.fields():
        batch[:] = field[..., None]
    return ensemble
