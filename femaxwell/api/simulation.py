"""Stepping from Python, for observables and schemes of your own."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from femaxwell.analyses.listener import Listener
from femaxwell.case import Case, revise
from femaxwell.case.model import file_of, require_time
from femaxwell.case.noise import processes
from femaxwell.checks.a_priori.rules import check_before_sampling
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import Comm, prepare
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import set_up

if TYPE_CHECKING:
    from femaxwell.schemes.dg.physical_forms import PhysicalForms
    from femaxwell.schemes.dg.user_mesh import UserMesh

# A name, or a function that takes an equation and a batch of samples through one step.
Integrator = str | Callable[[Any, np.ndarray], np.ndarray] | None


class State:
    """The samples that this rank's group holds, at one time. It lasts until the next step."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble: Ensemble | None = ensemble
        self.step: int = ensemble.step
        self.t: float = ensemble.t
        self.samples: range = ensemble.layout.samples

    def fields(self, sample: int) -> tuple[Any, Any]:
        """New copies of a sample's E and H: DOLFINx functions for dG, arrays for the box scheme.

        Every rank of the group must make the same call.
        """
        ensemble = self._holding(sample, "fields")
        return ensemble.problem.space.fields(ensemble.sample(sample))

    def increment(self, name: str, sample: int) -> Any:
        """A new copy of the projected ΔW of the step that led here, which is zero at t = 0.

        ``name`` is "multiplicative", "additive", "ito", "additive.NAME" or "ito.NAME". ΔW is
        clipped as the step clipped it, and has no strength or amplitude in it. It is a scalar
        DOLFINx function for dG, and an array of shape (nx, ny, nz) for the box scheme. Every rank
        of the group must make the same call.
        """
        problem = self._holding(sample, "increment").problem
        if name not in (noises := processes(problem.case.noise)):
            known = ", ".join(map(repr, noises)) or "none"
            raise KeyError(f"the case has no noise {name!r}; it has {known}")
        noise = problem.processes[name]
        coefficients = np.zeros((problem.space.cells, problem.space.functions))
        if self.step > 0:
            # A normal depends only on its step and sample, so this draws the step's own again.
            amplitudes = noise.amplitudes(self.step - 1, range(sample, sample + 1))
            coefficients = noise.increment(amplitudes)[..., 0]
        return problem.space.scalar_field(coefficients)

    def _holding(self, sample: int, method: str) -> Ensemble:
        """The ensemble, if it is still at this time and has this sample."""
        if self._ensemble is None:
            raise RuntimeError(
                f"the simulation has moved on from t = {self.t:g}; call {method}() inside the loop"
            )
        if sample not in self.samples:
            raise IndexError(f"this rank's group holds the samples {self.samples}, not {sample}")
        return self._ensemble


class Simulation:
    """Iterate to get the State at t = 0 and after each step. Each loop starts from t = 0.

    A DOLFINx ``mesh`` may take the place of ``[mesh]``. The values of ``cell_tags`` and
    ``facet_tags`` are then the numbers of its regions and boundaries. An ``integrator`` takes the
    place of ``time.integrator``: a name, or a function of an equation and a batch of samples.
    """

    def __init__(
        self,
        case: Case,
        comm: Comm | None = None,
        *,
        mesh: Any = None,
        cell_tags: Any = None,
        facet_tags: Any = None,
        integrator: Integrator = None,
    ) -> None:
        comm, user_mesh = ranks_and_mesh(comm, mesh, cell_tags, facet_tags)
        prepare(comm)
        problem = set_up(case_to_solve(case, integrator), comm, user_mesh)
        with Listener(comm) as listener:
            listener.note(check_before_sampling(problem))
        self._ensemble = Ensemble(problem)
        # A mesh frees its communicator when it is dropped.
        self._user_mesh = user_mesh
        self._state: State | None = None

    @cached_property
    def forms(self) -> "PhysicalForms":
        """The dG scheme's ``space``, and its UFL forms ``mass``, ``maxwell`` and ``rotation``.

        They are on the mesh of the states' fields. Every rank of the group must ask for them.
        """
        problem, equation = self._ensemble.problem, self._ensemble.problem.equation
        with blame(file=file_of(problem.case)):
            if equation.has_memory:
                cure = "has unknowns of its own, which Simulation.forms cannot hold; remove it"
                raise CaseError(cure, equation.memories[0].name)
            # Without memory, what the terms add to the diagonal is τ times their rates.
            return problem.scheme.physical_forms(equation.diagonal(1.0))

    def __iter__(self) -> Iterator[State]:
        self._expire()
        self._ensemble.restart()
        for _ in chain([None], self._ensemble.march()):
            state = self._state = State(self._ensemble)
            yield state
            if state is not self._state:
                raise RuntimeError("another loop restarted this simulation; make one for each loop")
            if state.step < self._ensemble.problem.case.time.steps:
                self._expire()

    def _expire(self) -> None:
        if self._state is not None:
            self._state._ensemble = None


def case_to_solve(case: Any, integrator: Integrator = None) -> Case:
    if not isinstance(case, Case):
        cure = "use fm.Case.from_file(path) or fm.Case(**tables)"
        raise CaseError(f"must be a Case, and is {case!r:.40}; {cure}", "case")
    if integrator is None:
        return case
    require_time(case)
    return revise(case, {"time.integrator": integrator})


def ranks_and_mesh(
    comm: Comm | None, mesh: Any, cell_tags: Any, facet_tags: Any
) -> tuple[Comm, "UserMesh | None"]:
    """The ranks and the mesh that the public arguments mean."""
    if mesh is None:
        if cell_tags is not None or facet_tags is not None:
            raise CaseError("is missing; pass the mesh that the tags belong to", "mesh")
        return MPI.COMM_WORLD if comm is None else comm, None
    # The box scheme runs without loading DOLFINx.
    from femaxwell.schemes.dg.user_mesh import UserMesh

    user_mesh = UserMesh(mesh, cell_tags, facet_tags)
    if comm is not None and mesh.comm.size not in (1, comm.size):
        raise CaseError(
            f"is spread over {mesh.comm.size} ranks, but comm has {comm.size}; leave comm out",
            "mesh",
        )
    return mesh.comm if comm is None else comm, user_mesh
