"""The box scheme's linear system, and the methods that solve it.

In the Riemann–Silberstein vector F = E + iH, R is a multiplication by i and M is −i curl. So the
matrix of a step is A = P − iθ, where P has the real symbol I − a× with a = cτk.
"""

from collections.abc import Callable
from functools import cached_property, partial

from petsc4py import PETSc

import numpy as np
from scipy import fft

from femaxwell.case import tables
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.native import Library
from femaxwell.schemes.fd.alternating import AlternatingKSP, library_for
from femaxwell.schemes.fd.space import BoxSpace
from femaxwell.schemes.space import aligned_zeros
from femaxwell.solvers.system import Method, use_own_iteration
from femaxwell.solvers.vectors import shell_matrix

# GMRES keeps this many copies of a batch. Moderate noise needs fewer iterations.
RESTART = 16


def _symbols(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """I − a× and its inverse (I + a× + aaᵀ)/(1 + |a|²), for a of shape (3, n)."""
    identity = np.eye(3)[:, :, None]
    cross = np.cross(a[:, None, :], identity, axis=0)
    inverse = (identity + cross + a[:, None] * a) / (1 + (a * a).sum(axis=0))
    return np.ascontiguousarray(identity - cross), np.ascontiguousarray(inverse)


def _wants_preconditioner(settings: tables.Solver) -> bool:
    chosen = settings.petsc.get("pc_type")
    if chosen is not None and str(chosen).lower() != "none":
        raise CaseError(
            "the box scheme has no matrix for PETSc's preconditioners; remove the key to use the "
            'FFT, or set it to "none"',
            "solver.petsc.pc_type",
        )
    return chosen is None


def compiled_solver(shape: tuple[int, ...], settings: tables.Solver) -> Library | None:
    """PETSc's options are meant for GMRES."""
    return None if settings.petsc else library_for(shape)


class _Shell:
    """The context of a shell matrix, from a function that writes its product into an array."""

    def __init__(self, product: Callable[[np.ndarray, np.ndarray], None]) -> None:
        self._product = product

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._product(x.array_r, y.array_w)


class _FoldedPC:
    """The context of a right preconditioner that the KSP's matrix already holds."""

    def __init__(self, invert: Callable[[np.ndarray], None]) -> None:
        self._invert = invert

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(y)

    def postSolve(self, _: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._invert(x.array)


class BoxSystem:
    """GMRES on A P⁻¹ = I − iθ P⁻¹, whose product takes one pair of FFTs where A and P take two."""

    def __init__(self, space: BoxSpace, tau: float, settings: tables.Solver, lanes: int) -> None:
        self.comm = space.comm
        self.solution = aligned_zeros((space.cells, 1, 6, lanes))
        self.angles = np.zeros((space.cells, 1, lanes))
        self.matrix = shell_matrix(self.comm, self.solution.size, _Shell(self._multiply))
        self.methods = [Method("gmres", self._use_gmres, patience=500)]
        if library := compiled_solver(space.shape, settings):
            configure = partial(self._use_alternating, library)
            self.methods.insert(0, Method("alternating", configure, checks_samples=True))
        self._is_preconditioned = _wants_preconditioner(settings)

        self._shape = space.shape
        self._theta_scale = np.sqrt(space.global_cells / space.volume)
        self._theta = self.angles[:, 0]
        self._field, self._image = np.zeros((2, 3, lanes, space.cells), dtype=complex)
        k = space.wave_vectors().reshape(3, -1)[:, : space.cells]
        # Each number comes twice, for a real and an imaginary part.
        a = (space.units.speed * tau * k).repeat(2, axis=1)
        self._symbol, self._inverse = _symbols(a)

    def set_rotation(self, theta: np.ndarray | None) -> None:
        np.multiply(0.0 if theta is None else theta[:, 0], self._theta_scale, out=self._theta)
        vars(self).pop("_rotation", None)

    @cached_property
    def _rotation(self) -> np.ndarray:
        """−iθ, of shape (lanes, cells)."""
        return np.multiply(-1j, self._theta.T, order="C")

    def face_losses(self) -> np.ndarray:
        """None, as the differences are skew."""
        return np.zeros((2, self.solution.shape[-1]))

    def _use_alternating(self, library: Library, ksp: PETSc.KSP) -> None:
        context = AlternatingKSP(library, self._shape, self._inverse[..., ::2], self._theta)
        use_own_iteration(ksp, self.matrix, context)

    def _use_gmres(self, ksp: PETSc.KSP) -> None:
        ksp.setType("gmres")
        ksp.setGMRESRestart(RESTART)
        if not self._is_preconditioned:
            ksp.setOperators(self.matrix)
            return
        context = _Shell(self._multiply_preconditioned)
        ksp.setOperators(shell_matrix(self.comm, self.solution.size, context))
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_FoldedPC(self._precondition))

    def _multiply(self, x: np.ndarray, y: np.ndarray) -> None:
        image = self._convolve(self._symbol, x)
        field = self._to_complex(x)
        field *= self._rotation
        image += field
        self._to_state(image, y)

    def _multiply_preconditioned(self, x: np.ndarray, y: np.ndarray) -> None:
        image = self._convolve(self._inverse, x)
        image *= self._rotation
        self._to_state(image, y)
        y += x

    def _precondition(self, x: np.ndarray) -> None:
        self._to_state(self._convolve(self._inverse, x), x)

    def _convolve(self, symbol: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The operator with this symbol, applied to a state."""
        if state.size:
            grid, axes = (-1, *self._shape), range(1, 1 + len(self._shape))
            spectrum = fft.fftn(self._to_complex(state).reshape(grid), axes=axes, overwrite_x=True)
            parts = spectrum.reshape(self._field.shape).view(float)
            np.einsum("ijn,jln->iln", symbol, parts, out=self._image.view(float))
            image = fft.ifftn(self._image.reshape(grid), axes=axes, overwrite_x=True)
            return image.reshape(self._image.shape)
        return self._image

    def _to_complex(self, state: np.ndarray) -> np.ndarray:
        """E + iH, of shape (3, lanes, cells)."""
        self._field.real, self._field.imag = self._halves(state)
        return self._field

    def _to_state(self, field: np.ndarray, state: np.ndarray) -> None:
        E, H = self._halves(state)
        E[:], H[:] = field.real, field.imag

    def _halves(self, state: np.ndarray) -> np.ndarray:
        return state.reshape(-1, 2, 3, self.solution.shape[-1]).transpose(1, 2, 3, 0)
