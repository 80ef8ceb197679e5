"""What the user asks for: the data model, formulas, units and case files. No DOLFINx, no MPI."""

from femaxwell.case.model import Case, revise

__all__ = ["Case", "revise"]
