"""The matrix of an implicit solve, as the UFL forms define it."""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem, la

from femaxwell.schemes.dg.jit import compile_form
from femaxwell.schemes.dg.seams import Seams
from femaxwell.schemes.dg.space import DGSpace, assign


@dataclass(frozen=True)
class StepMatrix:
    """A = D − τ M_h − θR. The kernel and the assembled matrix are two ways to apply it."""

    space: DGSpace
    tau: float
    # D's factors on E and on H, of shape (cells, 2).
    diagonal: np.ndarray

    @property
    def travel(self) -> float:
        """The way that light travels in vacuum within τ, in mesh units."""
        return self.tau * self.space.units.speed

    def apply(self, theta: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """A v for one sample, straight from the forms, to hold the kernel against."""
        space, forms = self.space, self.space.forms()
        v, angle = fem.Function(forms.vector_space), fem.Function(forms.scalar_space)
        to_nodes, scale = space.nodal_values(), space.relative_scale()
        values = to_nodes @ sample / scale
        assign(v, values)
        assign(angle, to_nodes @ theta[..., None])

        test = ufl.TestFunction(forms.vector_space)
        action = forms.diagonal(self.diagonal, v, test) - forms.rotation(angle, v, test)
        action -= fem.Constant(forms.mesh, np.float64(self.travel)) * forms.maxwell(v, test)
        moments = fem.assemble_vector(compile_form(space.comm, action))
        moments.scatter_reverse(la.InsertMode.add)
        by_cell = moments.array.reshape(-1, 6)[forms.vector_space.dofmap.list[: space.cells]]
        if space.periods.any():
            Seams(space).add_fluxes(values, -self.travel, by_cell)
        return to_nodes.mT @ by_cell / scale
