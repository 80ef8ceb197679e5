"""Increments of Q-Wiener processes, projected into a scheme's scalar space."""

import math
from dataclasses import dataclass

import numpy as np

from femaxwell.case import Case
from femaxwell.case.noise import Multiplicative, processes
from femaxwell.case.units import Units
from femaxwell.errors import blame
from femaxwell.noise.bases import Basis, basis_of, eigenvalues_of
from femaxwell.noise.normals import (
    BridgedNormals,
    CoarsenedNormals,
    KeyedNormals,
    Normals,
    ReplayedNormals,
    clipping_bound,
)
from femaxwell.runtime.parallel import together, total
from femaxwell.schemes.space import Space


@dataclass(frozen=True)
class Modes:
    """The projections π_h q_m of a basis."""

    # Coefficients, of shape (cells, basis functions of a cell, modes).
    coefficients: np.ndarray
    # ∫ q_m² over the mesh with the weights 1, ε and μ, before projection: shape (3, modes).
    squares: np.ndarray


def project_modes(space: Space, basis: Basis, region: str | int | None) -> Modes:
    count = basis.places.shape[1]
    coefficients = np.zeros((space.cells, space.functions, count))
    squares = np.zeros((3, count))
    with together(space.comm):
        for rule in space.rules(space.cells_in(region), width=count):
            values = basis(rule.points)
            coefficients[rule.cells] = rule.project(values)
            in_cells = (rule.weights[:, None, :] @ values**2)[:, 0]
            squares[0] += in_cells.sum(axis=0)
            squares[1:] += space.material[rule.cells].T @ in_cells
    return Modes(coefficients, total(space.comm, squares))


@dataclass(frozen=True)
class WienerProcess:
    """ΔW = √Δt Σ √η_m ξ_m π_h q_m, with the normals ξ_m clipped to ±bound."""

    modes: Modes
    eigenvalues: np.ndarray
    normals: Normals
    dt: float
    bound: float = math.inf

    @property
    def trace(self) -> float:
        """tr Q = Σ η_m ∫ q_m²."""
        return float(self.modes.squares[0] @ self.eigenvalues)

    def amplitudes(self, step: int, samples: range) -> np.ndarray:
        """√(Δt η_m) ξ_m, of shape (modes, samples)."""
        normals = np.clip(self.normals(step, samples), -self.bound, self.bound)
        return np.sqrt(self.dt * self.eigenvalues)[:, None] * normals

    def increment(self, amplitudes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The coefficients of ΔW, of shape (cells, basis functions of a cell, samples)."""
        cells, functions, modes = self.modes.coefficients.shape
        samples = amplitudes.shape[1]
        out = np.empty((cells, functions, samples)) if out is None else out
        np.matmul(self.modes.coefficients.reshape(-1, modes), amplitudes, out.reshape(-1, samples))
        return out


def wiener_processes(
    case: Case, space: Space, substeps: int = 1, halvings: int = 0
) -> dict[str, WienerProcess]:
    """The case's processes by name. ``set_up`` says what ``substeps`` and ``halvings`` are."""
    projected: dict[tuple[Basis, str | int | None], Modes] = {}
    built = {}
    for name, table in processes(case.noise).items():
        with blame(f"noise.{name}.region"):
            basis = basis_of(table, space.bounds(table.region))
        with blame(f"noise.{name}.eigenvalues"):
            eigenvalues = eigenvalues_of(table, basis)
        if (basis, table.region) not in projected:
            with blame(f"noise.{name}.basis"):
                projected[basis, table.region] = project_modes(space, basis, table.region)

        normals: Normals = KeyedNormals(case.ensemble.seed, name, basis.places)
        if table.normals:
            steps = case.time.steps * substeps >> halvings
            with blame(f"noise.{name}.normals"), together(space.comm):
                normals = ReplayedNormals(
                    table.normals, case.ensemble.samples, steps, len(eigenvalues)
                )
        if substeps > 1:
            normals = CoarsenedNormals(normals, substeps)
        for level in range(1, halvings + 1):
            bridge = KeyedNormals(case.ensemble.seed, name, basis.places, level)
            normals = BridgedNormals(normals, bridge)

        bound = math.inf
        if isinstance(table, Multiplicative) and table.truncation:
            crossing = np.ptp(space.bounds(), axis=0).max() / Units.of(case.mesh.unit).speed
            time_unit = crossing if case.mesh.unit else 1.0
            bound = clipping_bound(table.truncation, case.time.step / time_unit)
        modes = projected[basis, table.region]
        built[name] = WienerProcess(modes, eigenvalues, normals, case.time.step, bound)
    return built
