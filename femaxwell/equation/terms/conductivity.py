"""Conductivity: ε dE/dt gains −κE."""

from femaxwell.equation.context import Context
from femaxwell.equation.terms.local import LocalTerm


def terms(context: Context) -> list[LocalTerm]:
    space, units = context.space, context.space.units
    # The two factors come to 1/ε₀.
    rate = units.speed * units.conductance * space.by_cell("conductivity")
    rate /= space.by_cell("permittivity")
    return LocalTerm(context, "conductivity", "E", [[-rate]]).if_present()
