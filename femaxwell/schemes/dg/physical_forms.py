"""The scheme's forms in the case's own units: what ``Simulation.forms`` gives."""

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from femaxwell.case.units import Units
from femaxwell.runtime.errors import CaseError
from femaxwell.schemes.dg.forms import Forms


class PhysicalForms:
    """The terms of the equation in UFL, for schemes of your own.

    ``u`` and ``v`` are any UFL vectors of six components, (E, H), on the mesh of ``space``: trial
    and test functions, Functions or expressions. In SI they are in V/m and A/m.
    """

    def __init__(self, forms: Forms, units: Units, rates: np.ndarray, is_periodic: bool) -> None:
        """The equation's terms damp E and H at ``rates``, of shape (cells, 2)."""
        self.space: fem.FunctionSpace = forms.vector_space
        self._forms, self._rates, self._is_periodic = forms, rates, is_periodic
        # Constants and not numbers, so that one compiled form serves every unit.
        self._scale = fem.Constant(forms.mesh, np.sqrt(units.vacuum).repeat(3))
        self._speed = fem.Constant(forms.mesh, np.float64(units.speed))

    def mass(self, u: Expr, v: Expr) -> ufl.Form:
        """⟨u, v⟩, weighted by ε and μ. ½⟨u, u⟩ is the energy, in joules in SI."""
        return self._forms.mass(self._scaled(u), self._scaled(v))

    def maxwell(self, u: Expr, v: Expr) -> ufl.Form:
        """⟨M_h u, v⟩: the curls, fluxes, walls and other losses, but not σ. In watts in SI."""
        if self._is_periodic:
            raise CaseError(
                "UFL has no periodic facets, so forms.maxwell cannot be one form on this mesh; "
                "use other walls for a scheme of your own",
                "boundaries.periodic",
            )
        u, v = self._scaled(u), self._scaled(v)
        return self._speed * self._forms.maxwell(u, v) - self._forms.diagonal(self._rates, u, v)

    def rotation(self, dW: Expr, u: Expr, v: Expr) -> ufl.Form:
        """⟨dW R u, v⟩ for a scalar dW, where R u = (−Z H, E/Z)."""
        return self._forms.rotation(dW, self._scaled(u), self._scaled(v))

    def _scaled(self, u: Expr) -> Expr:
        """The field in the units of ``Forms``, in which c = 1."""
        shape = getattr(u, "ufl_shape", None)
        if shape != (6,):
            given = f"a {type(u).__name__}" if shape is None else f"one of shape {shape}"
            raise ValueError(
                f"the forms take UFL vectors of six components, not {given}; "
                "join E and H with ufl.as_vector([*E, *H])"
            )
        return ufl.elem_mult(self._scale, u)
