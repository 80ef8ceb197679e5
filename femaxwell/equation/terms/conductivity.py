"""Conductivity: ε dE/dt gains −κE."""

from femaxwell.equation.context import Context
from femaxwell.equation.terms.local import LocalTerm


def terms(context: Context) -> list[LocalTerm]:
    epsilon = context.space.units.epsilon_0 * context.space.by_cell("permittivity")
    rate = context.space.by_cell("conductivity") / epsilon
    return LocalTerm(context, "conductivity", "E", [[-rate]]).if_present()
