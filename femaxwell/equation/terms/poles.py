"""Dispersion: a medium's Lorentz, Drude and Debye poles, as one term for each medium."""

import math

import numpy as np

from femaxwell.case.tables import Medium
from femaxwell.equation.context import Context
from femaxwell.equation.terms.local import LocalTerm


def terms(context: Context) -> list[LocalTerm]:
    space, found = context.space, []
    for entry, (key, medium) in enumerate(space.media):
        A, signs = matrix(medium)
        if signs:
            cells = np.flatnonzero(space.medium_of == entry)
            term = LocalTerm(context, f"{key}.poles", "E", A.tolist(), signs, cells)
            term.resonances = [pole.frequency for pole in medium.lorentz if pole.strength]
            found += term.if_present()
    return found


def matrix(medium: Medium) -> tuple[np.ndarray, list[int]]:
    """It acts on e = √ε∞ E, and on each pole's current j and charge p. Time's reversal negates j.

    Lorentz:  e′ = −Ωj,           j′ = Ωe − γj − ω₀p,   p′ = ω₀j,   Ω = ω₀ √(Δε/ε∞)
    Drude:    the same with ω₀ = 0 and no p,                        Ω = ω_p/√ε∞
    Debye:    e′ = −β(βe − p)/T,  p′ = (βe − p)/T,                  β = √(Δε/ε∞)
    """
    epsilon, signs = medium.permittivity, list[int]()
    A = np.zeros((1 + 2 * len(medium.lorentz) + len(medium.drude) + len(medium.debye),) * 2)

    def new(sign: int) -> int:
        signs.append(sign)
        return len(signs)

    def couple(first: int, second: int, frequency: float) -> None:
        A[first, second], A[second, first] = -math.tau * frequency, math.tau * frequency

    # These come first, so that the round-off of their loss's root stays out of the others'.
    for slow in (each for each in medium.debye if each.strength):
        beta, places = math.sqrt(slow.strength / epsilon), [0, new(1)]
        A[np.ix_(places, places)] -= np.outer([beta, -1], [beta, -1]) / slow.time
    for free in medium.drude:
        couple(0, j := new(-1), free.frequency / math.sqrt(epsilon))
        A[j, j] = -math.tau * free.width
    for bound in (each for each in medium.lorentz if each.strength):
        couple(0, j := new(-1), bound.frequency * math.sqrt(bound.strength / epsilon))
        couple(j, new(1), bound.frequency)
        A[j, j] = -math.tau * bound.width
    return A[: len(signs) + 1, : len(signs) + 1], signs
