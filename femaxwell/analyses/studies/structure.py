"""``study structure``: the laws that every step keeps on every path, up to the solver's error."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from femaxwell.analyses.studies.divergence import charges_of, divergence_residuals
from femaxwell.analyses.studies.finding import Curve, Finding, Panel
from femaxwell.analyses.studies.study import Study, StudyRequest, time_label
from femaxwell.case.time import is_midpoint
from femaxwell.runtime.errors import CaseError
from femaxwell.schemes.discretisation import LocalLaw
from femaxwell.statistics.budget import GAINS
from femaxwell.stepping.ensemble import Ensemble

LAWS = {
    "energy": "energy identity",
    "symplectic": "multi-symplectic law",
    "divergence": "divergence law",
}
# The table and the picture show the worst step in each of at most this many stretches of time.
ROWS = 200


class StructureStudy(Study):
    title = "Structure"

    def __init__(self, request: StudyRequest) -> None:
        super().__init__(request)
        self.refuse_rest()
        self.tighten_tolerance(1e-12)
        problem = self._problem = self.problem()
        self._law = problem.scheme.symplectic_law if problem.is_plain else None
        self._charges = charges_of(problem) if request.checks_divergence else None
        holds = is_midpoint(self.case.time), self._law, self._charges
        self._names = list(compress(LAWS, holds))
        if not self._names:
            raise CaseError(
                "has only the divergence law, which needs straight cells without a loss or a "
                'memory, and this case has none; use "midpoint" for its energy identity',
                "time.integrator",
            )
        self.admit([problem] * (1 + 2 * bool(self._law) + bool(self._charges)))
        self.judge(problem)

    def run(self) -> Finding:
        ensemble, time = Ensemble(self._problem), self.case.time
        tangents = _Tangents(ensemble, self._law) if self._law else None
        ends = np.linspace(0, time.steps, min(time.steps, ROWS) + 1)[1:].round().astype(int)
        residuals = np.zeros((len(self._names), len(ends), len(ensemble.layout.samples)))

        def steps() -> Iterator[None]:
            for worst, end in zip(residuals.swapaxes(0, 1), ends, strict=True):
                while ensemble.step < end:
                    worst[:] = np.maximum(worst, self._step(ensemble, tangents))
                    self.report(ensemble.step / time.steps)
                    yield

        ensembles = [ensemble, *tangents.neighbours] if tangents else [ensemble]
        worst = self.complete(ensembles, residuals, steps()).max(axis=-1)
        laws = dict(zip(self._names, worst, strict=True))

        t, tolerance = ends * time.step, self.case.solver.tolerance
        curves = [Curve(LAWS[name], t, values) for name, values in laws.items()]
        curves.append(Curve("solver's tolerance", [0, t[-1]], [tolerance] * 2, style="guide"))
        columns = {f"{name}_residual": values for name, values in laws.items()}
        largest = {name: values.max() for name, values in columns.items()}
        return Finding(
            figures={"residual": np.max(list(largest.values())), **largest},
            headlines=[(LAWS[name], f"{values.max():.2g}") for name, values in laws.items()],
            table={"t": t, **columns},
            panels=[
                Panel(
                    "Largest residual", time_label(self._problem), "relative residual", curves, "y"
                )
            ],
            notes=list(self._notes()),
        )

    def _step(self, ensemble: Ensemble, tangents: "_Tangents | None") -> list[np.ndarray]:
        """Take a step, and return each law's residuals."""
        before, found = [u.copy() for u in ensemble.states] if self._charges else [], []
        if tangents:
            tangents.prepare()
        if "energy" in self._names:
            found.append(_energy_residuals(ensemble))
        else:
            ensemble.advance()
        if tangents:
            found.append(tangents.residuals())
        if self._charges:
            found.append(divergence_residuals(ensemble, before, self._charges))
        return found

    def _notes(self) -> Iterator[str]:
        yield (
            "A residual is the sum of a law's terms over the largest of them on the mesh, at the "
            "worst step and sample. In theory it is zero."
        )
        if self._law:
            yield (
                "The multi-symplectic law is checked in every cell, on the differences between "
                "three solutions under the same noise."
            )
        elif "energy" in self._names:
            yield "The paper claims the multi-symplectic law for the linear box scheme alone."
        else:
            yield "The energy identity and the multi-symplectic law are the midpoint rule's alone."
        if not self._charges:
            yield "The divergence law needs straight cells without a loss or a memory."
        elif isinstance(self.case.time.integrator, str):
            yield "By the divergence law, only damping, sources, drift and noises move charge."
        else:
            yield (
                "The divergence law is taken with the drift and the noise at the old field. An "
                "integrator that takes them elsewhere shows that difference as a residual."
            )


def _energy_residuals(ensemble: Ensemble) -> np.ndarray:
    """Take a step, and weigh ½‖uⁿ⁺¹‖² − ½‖w‖² against the work and the losses within it."""
    before = ensemble.energies()
    audit = ensemble.advance(audit=True)
    losses = (audit[row] for row in ensemble.problem.equation.losses if row != "damping")
    damped, gains = before - audit["damping"], (-audit[row] for row in GAINS)
    terms = np.array([ensemble.energies(), -damped, *gains, *losses])
    # Squares near the smallest floats lose their digits, as a field that dies away gets there.
    scale = np.maximum(np.abs(terms).max(axis=0), 1e-250)
    return np.abs(terms.sum(axis=0)) / scale


class _Tangents:
    """Two more solutions under an ensemble's noise.

    The step is affine, so their differences from the first are exact tangent vectors. These start
    rough, to reach every wave number.
    """

    def __init__(self, ensemble: Ensemble, law: LocalLaw) -> None:
        problem, space = ensemble.problem, ensemble.problem.space
        self._ensemble, self._law = ensemble, law
        self.neighbours = [Ensemble(problem), Ensemble(problem)]
        self._samples = ensemble.layout.samples if space.cells else range(0)
        self._before: list[np.ndarray] = []
        rough = np.random.default_rng(problem.case.ensemble.seed).normal(
            size=(2, space.cells, 1, 6)
        )
        for sample in self._samples:
            self._place(sample, rough.copy())

    def prepare(self) -> None:
        """Place the neighbours at a fresh distance, which damping would sink in round-off."""
        self._before = [self._place(sample, self._vectors(sample)) for sample in self._samples]

    def residuals(self) -> np.ndarray:
        """Let the neighbours take the step that the ensemble has taken."""
        for neighbour in self.neighbours:
            neighbour.advance()
        residuals = np.zeros(len(self._ensemble.layout.samples))
        for place, (sample, damped) in enumerate(zip(self._samples, self._before, strict=True)):
            for vector in damped:
                self._ensemble.problem.equation.damping(vector[..., None])
            terms = self._law(damped, self._vectors(sample), self._ensemble.problem.case.time.step)
            residuals[place] = np.abs(terms.sum(axis=0)).max() / np.abs(terms).max()
        return residuals

    def _vectors(self, sample: int) -> np.ndarray:
        u = self._ensemble.sample(sample)
        return np.array([neighbour.sample(sample) - u for neighbour in self.neighbours])

    def _place(self, sample: int, vectors: np.ndarray) -> np.ndarray:
        """Scale the vectors to the size of the field, and put the neighbours at their ends."""
        problem, u = self._ensemble.problem, self._ensemble.sample(sample)
        kick = np.sqrt(2 * problem.equation.noise_power * problem.case.time.step)
        for neighbour, vector in zip(self.neighbours, vectors, strict=True):
            vector *= max(np.linalg.norm(u), kick, 1.0) / np.linalg.norm(vector)
            neighbour.sample(sample)[:] = u + vector
        return vectors
