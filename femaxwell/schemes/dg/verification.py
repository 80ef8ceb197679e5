"""The step's operator straight from the UFL forms, to hold the kernel against."""

import numpy as np
import ufl
from dolfinx import fem, la

from femaxwell.case import Case
from femaxwell.schemes.dg.jit import compile_form
from femaxwell.schemes.dg.space import DGSpace, assign


def apply_forms(space: DGSpace, case: Case, theta: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """A v for one sample: v − θRv − (Δt/2) M_h v."""
    forms = space.forms(case)
    v, angle = fem.Function(forms.vector_space), fem.Function(forms.scalar_space)
    to_nodes, scale = space.nodal_values(), space.relative_scale()
    assign(v, to_nodes @ sample / scale)
    assign(angle, to_nodes @ theta[..., None])

    test = ufl.TestFunction(forms.vector_space)
    half_step = fem.Constant(forms.mesh, np.float64(space.travel / 2))
    action = forms.mass(v, test) - forms.rotation(angle, v, test)
    action -= half_step * forms.maxwell(v, test)
    moments = fem.assemble_vector(compile_form(space.comm, action))
    moments.scatter_reverse(la.InsertMode.add)
    by_cell = moments.array.reshape(-1, 6)[forms.vector_space.dofmap.list[: space.cells]]
    return to_nodes.mT @ by_cell / scale
