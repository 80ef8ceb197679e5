"""How long the step is beside each cell, and what that asks of the sweeps.

A cell's stiffness is the typical size of τ M_h in its own block. At degree 1 it is about 1
for a step of a quarter of the cell's size.
"""

import math

import numpy as np

from femaxwell.case import Case
from femaxwell.case.units import Units
from femaxwell.materials.media import media
from femaxwell.mesh.quality import widths
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.space import chunks

# From this stiffness on, correcting the gradients saves more than it costs.
STIFF = 4


def _stiffness(courant: np.ndarray | float, degree: int, dimension: int) -> np.ndarray:
    """The trace inequality gives the factors, over a cell's ratio of volume to surface."""
    of_shape = math.sqrt(dimension * (dimension + 1) / 12)
    return np.multiply(0.46 * of_shape * (degree + 1) * (degree + dimension), courant)


def may_be_stiff(case: Case, narrowest: float, dimension: int) -> bool:
    """Before the materials are placed: whether the fastest would make the narrowest cell stiff."""
    assert case.scheme.degree is not None
    index = math.sqrt(min(each.permittivity * each.permeability for each in media(case).values()))
    travel = case.time.step * Units.of(case.mesh.unit).speed / index
    return dimension > 1 and bool(
        _stiffness(travel / narrowest, case.scheme.degree, dimension) > STIFF
    )


class Stiffness:
    """``cells`` has that of this rank's cells, and ``worst`` that of the stiffest neighbourhood."""

    def __init__(self, space: DGSpace, tau: float) -> None:
        domain, owned = space.domain, space.cells
        courant = 2 * tau * space.units.speed / np.sqrt(space.material.prod(axis=1))
        for part in chunks(owned, 12):
            courant[part] /= widths(domain.coordinates(part), space.dimension)
        self.cells = _stiffness(courant, space.degree, space.dimension)

        # A lone sliver is no trouble, as its block is inverted. So take a mean over a few layers.
        halo, softness = Halo(domain), np.empty(len(domain.ids))
        softness[:owned] = 1 / self.cells
        beside = domain.cells_across(slice(owned))
        for _ in range(4):
            halo.update(softness)
            softness[:owned] += softness[beside].sum(axis=1)
            softness[:owned] /= 1 + space.cell.faces
        self.worst = 1 / float(min(space.comm.allgather(softness[:owned].min(initial=np.inf))))
        self.largest = float(max(space.comm.allgather(self.cells.max(initial=0))))
        self._mean = space.comm.allreduce(self.cells @ space.geometry.volumes) / space.volume
        self._stiff_count = space.comm.allreduce(int((self.cells > STIFF).sum()))
        # On a line the gradients are E_x and H_x, which no face couples.
        self.corrects_gradients = self.worst > STIFF and space.dimension > 1

    def sweeps(self, tolerance: float) -> float:
        """The laws are fitted to runs on uniform and graded meshes, and hold to a factor of two."""
        sweeps = 7 + 6 * self.worst
        if self.corrects_gradients:
            # A few tiny cells, as at a tip, cost less than their stiffness suggests.
            sweeps = 5 * self._mean + 8 * math.sqrt(min(self.worst, self._stiff_count / 4))
        return max(1, sweeps * math.log10(tolerance) / -8)

    def describe_cost(self, case: Case) -> str:
        sweeps = self.sweeps(case.solver.tolerance)
        method = " with gradient corrections" * self.corrects_gradients
        # The rest of a step costs about as much as a dozen sweeps.
        cost = (12 + sweeps * (1.2 if self.corrects_gradients else 1)) / (12 + 14)
        text = (
            f"about {float(f'{sweeps:.2g}'):,.0f} sweeps{method}, so each cell costs {cost:,.1f} "
            "times as much as in a uniform mesh at Δt = h/4"
        )
        return text + "; more with this upwind weight" * (case.scheme.upwind != 1)
