"""Every kind of term and of forcing. A new one is a module, and its name in one of these lists."""

from collections.abc import Callable, Sequence

from femaxwell.equation.context import Context
from femaxwell.equation.forcings import additive, current
from femaxwell.equation.forcings.forcing import Forcing
from femaxwell.equation.terms import conductivity, faces, film, metal, open_wall, poles
from femaxwell.equation.terms.term import Term

# Each gives what a case has of its kind, which may be nothing.
TERMS: list[Callable[[Context], Sequence[Term]]] = [
    faces.terms,
    conductivity.terms,
    poles.terms,
    metal.terms,
    film.terms,
    open_wall.terms,
]
FORCINGS: list[Callable[[Context], Sequence[Forcing]]] = [
    additive.forcings,
    current.forcings,
]
