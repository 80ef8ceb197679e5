"""A case put together on its mesh and checked, before anything large is allocated."""

import math
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from femaxwell.case import Case, revise
from femaxwell.case.model import file_of
from femaxwell.case.noise import Additive, processes
from femaxwell.errors import blame
from femaxwell.mesh.keeping import Meshes
from femaxwell.noise.wiener import wiener_processes
from femaxwell.runtime.parallel import (
    Comm,
    abort_on_uncaught_exceptions,
    refuse_foreign_launcher,
    total,
)
from femaxwell.schemes.discretise import discretise
from femaxwell.solvers.step_solver import StepSolver
from femaxwell.stepping.terms import Current, Damping, Probes, project_initial

if TYPE_CHECKING:
    from femaxwell.schemes.dg.domain import UserMesh


class Problem:
    """Collective over ``comm``.

    Studies refine a case: each step of the noises sums ``substeps`` steps of their stream, and
    each edge of the mesh is cut into ``parts``. Problems that share ``meshes`` get the same mesh
    from the same table.
    """

    def __init__(
        self,
        case: Case,
        comm: Comm,
        user_mesh: "UserMesh | None" = None,
        substeps: int = 1,
        parts: int = 1,
        meshes: Meshes | None = None,
    ) -> None:
        refuse_foreign_launcher()
        abort_on_uncaught_exceptions()
        if comm.size > 1:
            threadpool_limits(1)
        self.meshes = meshes or Meshes(case)
        with blame(file=file_of(case)):
            self.discretisation = discretise(case, comm, self.meshes, user_mesh, parts)
            self.layout = self.discretisation.layout
            self.space = space = self.discretisation.space
            self.probes = Probes(space, case.probes)
            self.damping = Damping(space, case.time.step)
            self.initial = project_initial(space, case.initial)
            self.current = Current(space, case.source, case.time.step) if case.source else None
            self.noises = wiener_processes(case, space, substeps)
        self.case = _with_defaults(case, self.damping.lowest)
        # a_E and a_H of each additive process, by its name among the noises.
        self.amplitudes = {
            name: np.array([*table.E, *table.H])
            for name, table in processes(case.noise).items()
            if isinstance(table, Additive)
        }
        self.warnings = [
            *self.discretisation.warnings,
            *self.probes.warnings,
            *self._warn_of_time_scale(),
            *self._warn_of_unresolved_noise(),
        ]

    def build_solver(self) -> StepSolver:
        with blame(file=file_of(self.case)):
            return StepSolver(self.discretisation.build_system(), self.case.solver)

    @property
    def noise_power(self) -> float:
        """P = ½ Σ η_m ∫ (ε|a_E|² + μ|a_H|²) q_m², the mean power of the additive noises."""
        units = self.space.units
        vacuum = np.array([units.epsilon_0, units.mu_0]) * units.length**3
        power = 0.0
        for name, amplitude in self.amplitudes.items():
            noise = self.noises[name]
            weights = vacuum * (amplitude.reshape(2, 3) ** 2).sum(axis=1)
            power += float(weights @ noise.modes.squares[1:] @ noise.eigenvalues) / 2
        return power

    @property
    def has_energy_law(self) -> bool:
        is_uniform = self.damping.lowest == self.damping.highest
        return is_uniform and not self.space.is_lossy and self.current is None

    def exact_energy(self, start: float, t: np.ndarray) -> np.ndarray:
        """The equation's mean energy, e^(−2σt)·start + P·(1 − e^(−2σt))/(2σ), where that holds."""
        if not self.has_energy_law:
            return np.full(np.shape(t), np.nan)
        rate = 2 * self.damping.lowest
        gain = -np.expm1(-rate * t) / rate if rate else t
        return np.exp(-rate * t) * start + self.noise_power * gain

    def _warn_of_time_scale(self) -> list[str]:
        time, units = self.case.time, self.space.units
        index = max(self.space.comm.allgather(self.space.material.prod(axis=1).max(initial=0)))
        crossing = np.ptp(self.space.bounds(), axis=0).max() * math.sqrt(index) / units.speed
        if time.step > 20 * crossing:
            complaint = f"time.step = {time.step:g} is {time.step / crossing:.2g} times that"
        elif not 1e-4 <= time.end / crossing <= 1e7:
            complaint = f"time.end = {time.end:g} is {time.end / crossing:.2g} times that"
        else:
            return []
        meaning = f"With mesh.unit = {units.name!r}, times are in seconds."
        if not units.name:
            meaning = "Without mesh.unit, c = 1; set it for times in seconds."
        span = f"{crossing:.3g} {units.label('time')}".strip()
        return [f"Light crosses this mesh in {span}, and {complaint}. {meaning}"]

    def _warn_of_unresolved_noise(self) -> list[str]:
        warnings = []
        for name, noise in self.noises.items():
            coefficients = noise.modes.coefficients
            squares = total(self.space.comm, np.einsum("cfm,cfm->m", coefficients, coefficients))
            if squares @ noise.eigenvalues < 0.95 * noise.trace:
                warnings.append(
                    f"The mesh holds only {squares @ noise.eigenvalues / noise.trace:.0%} of the "
                    f"variance of noise.{name}. Refine the mesh, raise scheme.degree or use fewer "
                    "modes."
                )
        return warnings


def _with_defaults(case: Case, lowest_damping: float) -> Case:
    """Fill in the defaults that depend on σ₀ and on the length of the run."""
    step, steps = case.time.step, case.time.steps
    burn_in, segment = case.statistics.burn_in, case.statistics.segment
    if burn_in is None and lowest_damping * step > 1e-12:
        # The energy has then forgotten all but e⁻⁸ of its start.
        burn_in = 4 / lowest_damping
    if segment is None and burn_in is not None:
        limits = [4096.0, 32 / (lowest_damping * step) if lowest_damping else math.inf]
        if steps > burn_in / step:
            limits.append((steps - burn_in / step) / 2)
        segment = max(8, int(min(limits))) * step
    every = case.output.fields_every
    changes = {
        "statistics.burn_in": burn_in,
        "statistics.segment": segment,
        "output.fields_every": math.ceil(steps / 50) if every is None else every,
        "boundaries.periodic": list("xyz") if case.scheme.method == "fd" else None,
    }
    return revise(case, changes)
