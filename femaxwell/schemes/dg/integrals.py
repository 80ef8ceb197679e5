"""Compiles the integrals that users' observables return."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh

from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import together
from femaxwell.schemes.dg.domain import Domain
from femaxwell.schemes.dg.jit import compile_form


class Clock(fem.Constant):
    """The time in an integral. Taken as a number, it would stay at its first value for ever."""

    def evaluate(self, *_: Any) -> float:
        raise TypeError("t is a UFL constant")

    __float__ = __complex__ = evaluate


def compile_integral(domain: Domain, form: ufl.Form) -> list[Any]:
    """Its compiled terms. Collective."""
    with together(domain.comm):
        if form.arguments():
            raise CaseError("has a test or trial function; return an integral that is a number")
        if set(form.ufl_domains()) != {domain.mesh.ufl_domain()}:
            raise CaseError(
                "is not on the fields' own mesh; take that from E.function_space.mesh, and use "
                "ufl.dx(N) or ufl.ds(N) for the group with the number N"
            )
    # Groups may overlap, which one set of tags could not show.
    return [compile_form(domain.comm, ufl.Form([_tag(domain, term)])) for term in form.integrals()]


def _tag(domain: Domain, term: ufl.Integral) -> ufl.Integral:
    """Let dx(N), ds(N) and dS(N) mean physical groups. DOLFINx would integrate over nothing."""
    numbers = term.subdomain_id()
    if isinstance(numbers, str) or term.subdomain_data() is not None:
        return term
    numbers = [int(number) for number in np.atleast_1d(numbers)]
    if term.integral_type() == "cell":
        dimension, known = domain.dimension, domain.owned + domain.cell_map.num_ghosts
        entities = np.flatnonzero(np.any([domain.in_volume(n)[:known] for n in numbers], axis=0))
    else:
        dimension, is_outer = domain.dimension - 1, domain.is_outer
        faces = np.any([domain.faces_of(n) for n in numbers], axis=0)
        is_ds = term.integral_type() == "exterior_facet"
        if domain.comm.allreduce(int((faces & (is_outer != is_ds)).sum())):
            where, other = ("inside", "dS") if is_ds else ("on the outside of", "ds")
            surface = f"{domain.surface_kind} {numbers[0]}"
            raise CaseError(f"{surface} has faces {where} the mesh; use ufl.{other}")
        entities = np.unique(domain.facets[faces])
    tags = mesh.meshtags(domain.mesh, dimension, entities.astype(np.int32), 1)
    return term.reconstruct(subdomain_id=1, subdomain_data=tags)
