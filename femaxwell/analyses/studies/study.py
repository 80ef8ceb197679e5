"""What all studies share: their request, the changes that they make to a case, and the clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femaxwell.analyses.studies.checkpoints import StudyCheckpoints
from femaxwell.analyses.studies.finding import Finding
from femaxwell.case import Case, revise
from femaxwell.case.model import process_tables
from femaxwell.case.noise import processes
from femaxwell.checks.a_priori.rules import check_before_sampling
from femaxwell.materials.fits import with_fits
from femaxwell.mesh.keeping import Meshes
from femaxwell.monitors.monitor import Batch, Monitor
from femaxwell.monitors.observables import Observable
from femaxwell.runtime import memory
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import Comm, share
from femaxwell.solvers.vectors import squared_norms
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem, set_up

# One random path gives no error bar, so a study takes this many in its place.
SAMPLES = 16
# A run that is too short for a study is extended to at most this many steps.
MOST_STEPS = 4000
# Only a run heeds these. The frequencies would take away the default burn-in.
_OF_RUNS: dict[str, Any] = {"statistics.frequencies": None, "output.paths": False}


@dataclass(frozen=True)
class StudyRequest:
    case: Case
    comm: Comm
    # The text of --levels and of --refine.
    levels: str | None = None
    refine: str | None = None
    # Keys that the user has set for this study, and that it leaves as they are.
    fixed: Collection[str] = ()
    # Those of an earlier start, for a study that is resumed.
    meshes: Meshes | None = None
    # Whether a thin box keeps the shape of its cells. It did not in earlier releases' studies.
    refines_evenly: bool = True
    # Nor did those look at the divergence law, or at the distances between levels in time.
    checks_divergence: bool = True
    compares_neighbours: bool = True
    observables: Mapping[str, Observable] | None = None


class Study(ABC):
    """Creating a study checks its input and sets it up. Every call is collective."""

    title: str
    # Which of "levels", "refine" and "observables" it takes.
    options: tuple[str, ...] = ()
    # The tables of a case that play no part, and must not stand in the way of another step or mesh.
    unused: tuple[str, ...] = ("probes", "monitors", "exact")

    def __init__(self, request: StudyRequest) -> None:
        self.request = request
        self.comm = request.comm
        # Every level must have the same poles, whatever its step.
        self.case = with_fits(request.case, self.comm)
        # What the study changed in the case, and why.
        self.changes: list[str] = []
        self.diagnostics: list[Diagnostic] = []
        # Hears the share of the stepping that is done.
        self.report: Callable[[float], None] = lambda share: None
        # Levels in time must have the very same mesh, which gmsh need not give twice.
        self.meshes = request.meshes or Meshes(self.case)
        # A study that has a folder gets these before it runs.
        self.checkpoints: StudyCheckpoints | None = None
        # The case before any change, whose faults are then the user's to mend.
        self.given = set_up(revise(self.case, _OF_RUNS), self.comm, meshes=self.meshes)

    @abstractmethod
    def run(self) -> Finding:
        """The same finding on every rank."""

    def problem(self, changes: dict[str, Any] | None = None, **refinement: Any) -> Problem:
        """The case with some changes, and refined as ``set_up`` takes it."""
        unused = _OF_RUNS | dict.fromkeys([*self.unused, "statistics.segment"])
        case, observables = revise(self.case, unused | (changes or {})), self.request.observables
        return set_up(case, self.comm, meshes=self.meshes, observables=observables, **refinement)

    def change(self, key: str, value: float, reason: str) -> None:
        if key not in self.request.fixed:
            self.case = revise(self.case, {key: value})
            self.changes.append(
                f"The study sets {key} = {value:g}, {reason}; an override of that key is kept."
            )

    def take_several_samples(self) -> None:
        is_replayed = any(table.normals for table in process_tables(self.case).values())
        if self.case.ensemble.samples == 1 and self.given.is_random and not is_replayed:
            self.change("ensemble.samples", SAMPLES, "as one path gives no error bar")

    def tighten_tolerance(self, tolerance: float) -> None:
        if self.case.solver.tolerance > tolerance:
            self.change("solver.tolerance", tolerance, "to keep the solver's error out of it")

    def outlast_burn_in(self) -> float | None:
        """Make the run twice as long as its burn-in, within reason, and return the burn-in."""
        time, burn_in = self.case.time, self.given.case.statistics.burn_in
        if not self.given.equation.damping.lowest:
            self.warn(
                Cause.MODEL,
                "The damping is zero somewhere, so neither an invariant measure nor bounded "
                "moments are guaranteed. The paper needs medium.damping > 0.",
            )
        if burn_in is not None and time.steps < 2 * burn_in / time.step - 1e-6:
            is_replayed = any(noise.normals for noise in processes(self.case.noise).values())
            if 2 * burn_in / time.step <= MOST_STEPS and not is_replayed:
                end = math.ceil(2 * burn_in / time.step - 1e-6) * time.step
                self.change("time.end", float(f"{end:.14g}"), "which is twice the burn-in")
        return burn_in

    def stationary_from(self, burn_in: float | None) -> float:
        """When long-time averages start: at the burn-in or, with a warning, halfway."""
        end = self.case.time.end
        if burn_in is not None and burn_in >= end:
            self.warn(
                Cause.LENGTH,
                f"The run ends at {end:g}, before the burn-in of {burn_in:g} does, so its "
                f"long-time averages still hold the start. Raise time.end to {2 * burn_in:g}.",
            )
        return end / 2 if burn_in is None or burn_in >= end else burn_in * (1 - 1e-9)

    def refuse_replay(self, need: str) -> None:
        for name, noise in processes(self.case.noise).items():
            if noise.normals:
                raise CaseError(
                    f"replays fixed normals, and this study needs {need}; remove the key",
                    f"noise.{name}.normals",
                )

    def refuse_rest(self) -> None:
        equation = self.given.equation
        is_fed = equation.noise_power or equation.is_driven or equation.formulas
        if not (start_energy(self.given) or is_fed):
            raise CaseError(
                "the field stays zero, so there is nothing to study; add an initial field, a "
                "source or an additive noise",
                "initial",
            )

    def admit(self, problems: Sequence[Problem]) -> None:
        """Refuse ensembles that fit in memory one by one, but not side by side."""
        need = sum(problem.scheme.need.total for problem in problems)
        if need > (available := memory.available(self.comm)):
            raise CaseError(
                f"the study steps {len(problems)} ensembles side by side, which need about "
                f"{memory.show_bytes(need)} of memory, and {memory.show_bytes(available)} is "
                "available; use fewer samples or a coarser mesh"
            )

    def march(
        self, ensembles: Sequence[Ensemble], observe: Callable[[], Any], stops: int = 100
    ) -> tuple[np.ndarray, np.ndarray]:
        """Step the ensembles side by side to the end, and observe them at times that they share.

        ``observe`` gives rows of values, one for each of this group's samples. The result is the
        times, and the values of all samples in the shape (rows, times, samples).
        """
        counts = np.array([ensemble.problem.case.time.steps for ensemble in ensembles])
        shared = math.gcd(*counts)
        marks = np.linspace(0, shared, min(shared, stops) + 1).round().astype(int)
        goals = marks[:, None] * (counts // shared)
        seen = np.repeat(np.array(observe())[:, None], len(marks), axis=1)

        def steps() -> Iterator[Any]:
            for stop, goal in enumerate(goals.tolist()):
                # A resumed study has the earlier stops behind it.
                if stop and ensembles[0].step <= goal[0]:
                    for ensemble, step in zip(ensembles, goal, strict=True):
                        for _ in ensemble.march(step):
                            self.report(sum(each.step for each in ensembles) / counts.sum())
                            yield
                    seen[:, stop] = observe()

        t = goals[:, 0] * ensembles[0].problem.case.time.step
        return t, self.complete(ensembles, seen, steps())

    def complete(
        self, ensembles: Sequence[Ensemble], seen: np.ndarray, steps: Iterator[Any]
    ) -> np.ndarray:
        """Run ``steps``, which fills ``seen``, and join all groups' samples along its last axis.

        Whenever ``steps`` yields, the ensembles and ``seen`` must be all that it needs to go on.
        """
        if self.checkpoints:
            self.checkpoints.follow(ensembles, seen, steps)
        else:
            for _ in steps:
                pass
        return share(self.comm, ensembles[0].layout.gather_samples(seen))

    def warn(
        self, cause: Cause, sentence: str, size: float | None = None, cure: Cure | None = None
    ) -> None:
        self.diagnostics.append(Diagnostic(cause, sentence, size, cure))

    def judge(self, problem: Problem) -> None:
        """Take on what a run of this problem would be warned of."""
        self.diagnostics += check_before_sampling(problem)


def start_energy(problem: Problem) -> float:
    """The expected energy at t = 0. Collective over the group."""
    if problem.random_start:
        return problem.random_start.start_energy
    return problem.space.comm.allreduce(float(np.vdot(problem.initial, problem.initial))) / 2


def squared_distances(first: Ensemble, second: Ensemble) -> np.ndarray:
    """‖u − u′‖² of each sample, on its group's first rank. The mesh may be split differently."""
    own, others = (ensemble.arrays.values() for ensemble in (first, second))
    is_alike = all(np.array_equal(a.places, b.places) for a, b in zip(own, others, strict=True))
    if all(first.layout.group.allgather(is_alike and first.layout.lanes == second.layout.lanes)):
        gaps = (u - other for u, other in zip(first.states, second.states, strict=True))
        return first.by_sample([squared_norms(first.layout.group, gap) for gap in gaps])
    layout, squares = first.layout, np.zeros(len(first.layout.samples))
    for pair in zip(own, others, strict=True):
        for place, sample in enumerate(layout.samples):
            one, other = (layout.gather_cells(each.places, each.of_sample(sample)) for each in pair)
            squares[place] += ((one - other) ** 2).sum()
    return squares


def readings(ensemble: Ensemble, monitors: Sequence[Monitor]) -> np.ndarray:
    """Of this group's samples as they stand, in the shape (columns, samples)."""
    equation, found = ensemble.problem.equation, list[np.ndarray]()

    def read(batch: Batch) -> None:
        # A power is taken of the state itself, as each level's last step has another middle.
        sent = equation.emissions(ensemble.states[len(found)])
        batch = replace(batch, midpoint=batch.field, emissions=sent)
        found.append(np.vstack([monitor.read(batch).values for monitor in monitors]))

    ensemble.show(read)
    return ensemble.by_sample(found)


def time_label(problem: Problem, symbol: str = "t") -> str:
    return f"{symbol} (s)" if problem.space.units.name else symbol
