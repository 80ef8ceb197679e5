"""The functions q_m and eigenvalues η_m of W = Σ √η_m q_m β_m."""

from dataclasses import dataclass

import numpy as np

from femaxwell.case.formula import Formula
from femaxwell.case.noise import Process
from femaxwell.runtime.errors import CaseError


def mode_numbers(name: str, count: int) -> np.ndarray:
    """The numbers i of an axis's first functions."""
    places = np.arange(count)
    return {"cosine": places, "fourier": (places + 1) // 2}.get(name, places + 1)


def axis_functions(name: str, count: int, xi: np.ndarray) -> np.ndarray:
    """The functions of one axis, orthonormal on [0, 1], along a new last axis."""
    numbers = mode_numbers(name, count)
    angle = xi[..., None] * (np.pi * numbers * (2 if name in ("periodic-sine", "fourier") else 1))
    is_cosine = {"cosine": numbers >= 0, "fourier": (np.arange(count) % 2 == 1) | (numbers == 0)}
    phase = np.pi / 2 * is_cosine.get(name, 0)
    return np.where(numbers == 0, 1, np.sqrt(2)) * np.sin(angle + phase)


@dataclass(frozen=True)
class ProductBasis:
    """Products of one function an axis, orthonormal on a box, with k running fastest.

    An axis that the mesh lacks has one function, a constant, with the basis's lowest number.
    """

    name: str
    counts: tuple[int, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    @property
    def places(self) -> np.ndarray:
        """Each mode's place on each axis, which stays when more modes are added."""
        return np.indices((*self.counts, 1, 1)[:3]).reshape(3, -1)

    @property
    def numbers(self) -> list[np.ndarray]:
        return [mode_numbers(self.name, max(self.counts))[place] for place in self.places]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        *factors, values = (
            axis_functions(self.name, count, (coordinate - low) / (high - low))
            / np.sqrt(high - low)
            for count, coordinate, low, high in zip(
                self.counts, points, self.low, self.high, strict=False
            )
        )
        for factor in reversed(factors):
            values = (factor[..., None] * values[..., None, :]).reshape(*factor.shape[:-1], -1)
        return values


@dataclass(frozen=True)
class FormulaBasis:
    """Functions that the user wrote."""

    formulas: tuple[Formula, ...]

    @property
    def places(self) -> np.ndarray:
        return np.indices((len(self.formulas), 1, 1)).reshape(3, -1)

    @property
    def numbers(self) -> list[np.ndarray]:
        i, j, k = self.places
        return [i + 1, j, k]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.stack([formula(*points) for formula in self.formulas], axis=-1)


Basis = ProductBasis | FormulaBasis


def basis_of(process: Process, bounds: np.ndarray, dimension: int) -> Basis:
    """The process's basis, on the box whose lowest and highest corners are ``bounds``."""
    if isinstance(process.basis, tuple):
        return FormulaBasis(process.basis)
    assert process.basis is not None and process.modes is not None
    return ProductBasis(
        process.basis, process.modes[:dimension], tuple(bounds[0]), tuple(bounds[1])
    )


def eigenvalues_of(process: Process, basis: Basis) -> np.ndarray:
    if isinstance(process.eigenvalues, tuple):
        return np.array(process.eigenvalues)
    assert process.eigenvalues is not None
    eigenvalues = process.eigenvalues(*basis.numbers)
    if eigenvalues.min() < 0:
        i, j, k = (numbers[eigenvalues.argmin()] for numbers in basis.numbers)
        raise CaseError(f"is negative at i = {i}, j = {j}, k = {k}; a variance must be 0 or more")
    return eigenvalues
