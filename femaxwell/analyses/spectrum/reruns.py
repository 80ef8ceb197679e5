"""Computes a case's spectra again, in another space or on another mesh. Calls are collective."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from femaxwell.analyses.job import Job, Stopped
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.spectrum.arnoldi import MOST_STEPS
from femaxwell.analyses.spectrum.channels import TARGET
from femaxwell.analyses.spectrum.meshing import Meshing
from femaxwell.analyses.spectrum.solution import Solution, Work, prepare, solve
from femaxwell.case import Case, revise
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.memory import return_freed_memory
from femaxwell.stepping.problem import Build, Problem


class Impossible(Exception):
    """Why a rerun cannot be made."""


@contextmanager
def attempt() -> Iterator[None]:
    """What would be an error of the user's own case only makes a rerun impossible."""
    try:
        yield
    except Stopped:
        raise
    except CaseError as error:
        raise Impossible(f"{error.key or 'it'} {error.problem}") from None
    except RunError as error:
        raise Impossible(str(error)) from None


@dataclass(frozen=True)
class Reruns:
    build: Build
    job: Job
    listener: Listener
    # The relative error that sampling may leave in a density.
    target: float = TARGET

    def problem(self, case: Case, meshing: Meshing, changes: Mapping[str, Any]) -> Problem:
        """The user's solver and limit of steps are left out, as they were for another size."""
        solver = {"operator": case.solver.operator, "tolerance": case.solver.tolerance}
        end = max(case.time.steps, MOST_STEPS) * case.time.step
        case = revise(case, {"solver": solver, "time.end": end, **changes})
        # Solvers refer to themselves through PETSc, and hold their factors until this.
        gc.collect()
        return_freed_memory()
        with attempt():
            return self.build(case, meshes=meshing.meshes(case), user_mesh=None, is_sampled=False)

    def work(self, problem: Problem) -> Work:
        with attempt():
            work = prepare(problem, self.listener.advanced, self.job.check, self.target)
        if (plan := work.arnoldi.solver.plan).lacks_room:
            raise Impossible(plan.lacks_room)
        return work

    def solve(self, problem: Problem) -> Solution:
        work = self.work(problem)
        with attempt():
            solution = solve(work)
        if not solution.has_settled:
            raise Impossible(f"its spectra do not settle in {work.arnoldi.most_steps:,} steps")
        return solution
