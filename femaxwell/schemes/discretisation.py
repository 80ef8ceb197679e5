"""What a scheme provides. Nothing above this floor asks which scheme it has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from femaxwell.case import Case
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.layout import Layout
from femaxwell.schemes.bodies import Bodies
from femaxwell.schemes.calculus import Calculus
from femaxwell.schemes.footprint import Need
from femaxwell.schemes.space import Space
from femaxwell.solvers.plan import Plan, Workload
from femaxwell.solvers.system import System

# Given two tangent vectors after the damping and after the step, and Δt: a law's terms by cell.
LocalLaw = Callable[[np.ndarray, np.ndarray, float], np.ndarray]


class Discretisation(ABC):
    """A case's mesh on its ranks, with a scheme's space and operator. Calls are collective."""

    case: Case
    layout: Layout
    space: Space
    calculus: Calculus
    description: str
    # "matrix-free" or "assembled".
    operator: str
    # The memory of the mesh, the solver and the samples.
    need: Need
    # What reading or making the mesh has warned of.
    mesh_warnings: Sequence[str] = ()
    # Whether the ranks of a group share the cells. Otherwise its first rank holds them all.
    splits_mesh = True
    # The multi-symplectic law, if the scheme keeps it.
    symplectic_law: LocalLaw | None = None

    @abstractmethod
    def build_system(self, tau: float, diagonal: np.ndarray) -> System:
        """Allocates the solver's arrays. ``diagonal`` has D's factors, in the shape (cells, 2)."""

    @abstractmethod
    def plan_solver(self, work: Workload, diagonal: np.ndarray) -> Plan:
        """How to solve that system."""

    @abstractmethod
    def whole_space(self) -> Space:
        """The same space on one rank alone. Only a group's first rank may ask for it."""

    @abstractmethod
    def find_bodies(self, is_lossy: np.ndarray) -> Bodies:
        """The warm bodies of a case with ``[noise.thermal]``, given which cells have a loss."""

    @abstractmethod
    def resolved_frequencies(self) -> np.ndarray:
        """Up to these, each of this rank's cells resolves the waves of its ε and μ."""

    @abstractmethod
    def memory_for(self, case: Case, parts: int, available: float) -> float:
        """The bytes that this mesh would need for another case, with each edge in so many parts.

        Raises a CaseError if they are not available.
        """

    def least_exponent(self) -> float:
        """The ν of the sharpest edge, near which the field goes as r^(ν − 1). At most 1."""
        return 1.0

    def describe_mesh(self, plan: Plan | None) -> list[tuple[str, str]]:
        """Labelled facts about the mesh and its groups, for ``check``. The plan is a run's."""
        return self.space.describe()

    def finer_grid(self, factor: float, varying: Collection[str]) -> list[int]:
        """``mesh.cells`` at least so many times finer, for data that vary along these axes."""
        return [math.ceil(factor * count - 1e-9) for count in self.case.mesh.cells or ()]

    def nearest_grid(self, factor: float, cells: Sequence[int] = ()) -> list[int]:
        """``mesh.cells``, or these, about so many times finer, or coarser."""
        return [max(1, round(factor * count)) for count in cells or self.case.mesh.cells or ()]

    def physical_forms(self, rates: np.ndarray) -> Any:
        """What ``Simulation.forms`` gives, where terms damp E and H at these rates."""
        raise CaseError(
            f'{self.description} has no UFL forms; Simulation.forms needs "dg"', "scheme.method"
        )
