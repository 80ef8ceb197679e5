"""Films: inner surfaces that carry the current E/R, and let the field through."""

import numpy as np

from femaxwell.equation.context import Context
from femaxwell.equation.terms.faces import WallNoise
from femaxwell.equation.terms.term import Term
from femaxwell.runtime.parallel import total
from femaxwell.schemes.bodies import Bodies
from femaxwell.solvers.system import System


def terms(context: Context) -> list["Films"]:
    return [Films(context)] if context.case.boundaries.films else []


class Films(Term):
    """A film only changes the flux's outside state, so M_h holds this term's matrix already."""

    name, budget_rows, is_lossy = "boundaries.films", ("flux", "absorbed"), True

    def __init__(self, context: Context) -> None:
        self._context, self._ports = context, context.space.ports("film")

    def losses(self, v: np.ndarray, x: np.ndarray, system: System) -> np.ndarray:
        return total(self._context.space.comm, self._ports.powers(v, []))

    def noises(self, bodies: Bodies) -> list[WallNoise]:
        context = self._context
        return [
            WallNoise(context, surface, context.space.ports("film", surface.ids), "film")
            for surface in bodies.surfaces
        ]
