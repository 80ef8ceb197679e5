"""Do the quadrature and the space resolve each formula of a case?"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from femaxwell.case import Case
from femaxwell.case.model import process_tables
from femaxwell.checks import projection
from femaxwell.checks.projection import Projection
from femaxwell.checks.sampling import Term
from femaxwell.noise.bases import FormulaBasis, eigenvalues_of
from femaxwell.runtime.wording import listed, rounded_down, share
from femaxwell.schemes.space import Space

# The error of an energy that draws a warning.
TOLERANCE = 0.08
# Of a long list of noise modes, only the strongest are measured.
MAX_MODES = 12


def of_initial(case: Case, space: Space) -> Iterator[str]:
    """Collective, like the others."""
    formulas = [*case.initial.E, *case.initial.H]
    if all(formula.is_constant for formula in formulas):
        return
    used = [index for index, formula in enumerate(formulas) if not formula.is_zero]
    impedance = math.sqrt(space.units.mu_0 / space.units.epsilon_0)
    terms = [Term(formulas[index], impedance if index > 2 else 1) for index in used]
    density = space.material[:, np.array(used) // 3]
    found = projection.measure(space, space.cells_in(None), terms, density)
    error = _energy_error(space, found, found.square)
    if error <= TOLERANCE:
        return
    keys = [f"initial.{'EH'[index // 3]}" for index in used if not formulas[index].is_constant]
    fault = _misplaced(space, found, found.square)
    if abs(found.run_held - found.square) > TOLERANCE * found.square:
        fault = f"the run starts with {share(found.run_held, found.square)} of the field's energy"
    cure = _cure(case, space, terms, found, 0.04 / min(error, 1))
    yield f"The mesh does not resolve {listed(list(dict.fromkeys(keys)))}: {fault}. {cure}."


def of_damping(case: Case, space: Space) -> Iterator[str]:
    pieces = space.damping()
    for key in dict.fromkeys(key for key, formula, _ in pieces if not formula.is_constant):
        terms = [Term(next(formula for name, formula, _ in pieces if name == key))]
        cells = np.concatenate([cells for name, _, cells in pieces if name == key])
        found = projection.measure(space, cells, terms)
        # Damping that takes next to no energy during the run may be wrong by any factor.
        slight = space.volume / (2 * case.time.end)
        if abs(found.run_amount - found.amount) > 0.05 * max(found.amount, 1.6 * slight):
            fault = f"the run takes {share(found.run_amount, found.amount)} of its integral"
        elif abs(found.run_square - found.square) > 0.15 * max(
            found.square, slight / case.time.end
        ):
            fault = (
                f"the run takes {share(found.run_square, found.square)} of its square's integral"
            )
        else:
            continue
        error = abs(found.run_amount - found.amount) / max(found.amount, found.run_amount)
        cure = _cure(case, space, terms, found, max(0.15, 0.04 / max(error, 0.04)))
        if space.has_tetrahedra:
            cure += ", or mesh that part as a volume and give it a constant under [regions]"
        yield f"The mesh does not resolve {key}: {fault}, so the loss is wrong. {cure}."


def of_noises(case: Case, space: Space) -> Iterator[str]:
    """The quadrature alone: what the space holds of a noise is known from its projected modes."""
    for key, process in process_tables(case).items():
        if not isinstance(process.basis, tuple) or all(q.is_constant for q in process.basis):
            continue
        eigenvalues = eigenvalues_of(process, FormulaBasis(process.basis))
        modes = np.argsort(-eigenvalues, kind="stable")[:MAX_MODES]
        terms = [Term(process.basis[mode], math.sqrt(eigenvalues[mode])) for mode in modes]
        found = projection.measure(space, space.cells_in(process.region), terms)
        size = abs(found.run_square - found.square)
        if size > TOLERANCE * found.square:
            whose = f" of its {MAX_MODES} strongest modes" * (len(eigenvalues) > MAX_MODES)
            fault = f"the run takes {share(found.run_square, found.square)} of the variance{whose}"
        elif _shape_error(space, found) > TOLERANCE * found.square:
            fault = _misplaced(space, found, found.square)
        else:
            continue
        cure = _cure(case, space, terms, found, 0.04 * found.square / max(found.missed, 1e-300))
        if space.has_tetrahedra:
            cure += f", or mesh that part as a volume and name it in {key}.region"
        yield f"The mesh does not resolve {key}.basis: {fault}. {cure}."


def of_source(
    case: Case, space: Space, terms: Sequence[Term], found: Projection, omega: float
) -> Iterator[str]:
    """Given the source at some times, its projection, and its typical angular frequency."""
    assert case.source is not None
    if space.has_tetrahedra:
        reference, error = found.held, _energy_error(space, found, found.held)
    else:
        # Values at points are right for a smooth current, and means over cells for a narrow one.
        reference = found.square
        error = _energy_error(space, found, found.square)
        if abs(found.run_amount - found.amount) <= TOLERANCE / 2 * found.amount:
            error = _shape_error(space, found) / found.square if found.square else 0
    lost = 1 - found.run_held / found.square if found.square else 0
    if error > TOLERANCE:
        fault = _misplaced(space, found, reference)
        if abs(found.run_amount - found.amount) > TOLERANCE / 2 * found.amount:
            fault = f"the run takes {share(found.run_amount, found.amount)} of the current, ∫|J|"
        elif abs(found.run_held - reference) > TOLERANCE * reference:
            fault = f"the run takes {share(found.run_held, reference)} of the current's square"
        change = 0.15
    elif lost > TOLERANCE and lost * _response(case, space, terms, found, omega) > TOLERANCE:
        fault = (
            f"the cells hold only {1 - lost:.0%} of ∫|J|², so the field near the current and its "
            "energy come out too low"
        )
        change = 0.04 / lost
    else:
        return
    cure = _cure(case, space, terms, found, change)
    if space.has_tetrahedra:
        cure += ", or mesh the wire or sheet as a volume and name it in source.region"
    yield f"The mesh does not resolve source.J: {fault}. {cure}."


def _response(
    case: Case, space: Space, terms: Sequence[Term], found: Projection, omega: float
) -> float:
    """About how strongly the field answers to a current's detail, compared with the rest of it.

    Detail finer than the wave drives little field, unless it piles up charge.
    """
    assert case.source is not None
    width = _width(terms, projection.detail(space, terms, found))
    slowest = math.pi / np.ptp(space.bounds(), axis=0).max()
    k = max(omega / space.units.speed, slowest)
    may_diverge = any(axis in J.uses for axis, J in zip("xyz", case.source.J, strict=True))
    return float(
        np.clip((k * width / (2 * space.degree + 2)) ** 2, 0.5 if may_diverge else 0.15, 1)
    )


def _shape_error(space: Space, found: Projection) -> float:
    """Only a part of what is misplaced shows in results.

    On a grid it is less, as a smooth formula's values at the centres are right.
    """
    return found.misplaced / (1.5 if space.has_tetrahedra else 2.5)


def _energy_error(space: Space, found: Projection, reference: float) -> float:
    """Of the projection's size or of its shape, whichever is worse."""
    error = max(abs(found.run_held - reference), _shape_error(space, found))
    return error / reference if reference else math.inf if error else 0


def _misplaced(space: Space, found: Projection, reference: float) -> str:
    error = math.sqrt(found.misplaced / max(reference, found.misplaced, 1e-300))
    fault = "its projection by the run differs from the true one"
    if not space.has_tetrahedra:
        fault = "its values at the cells' centres differ from its means over the cells"
    return f"{fault} by {error:.0%}{' or more' * (error == 1)}"


def _width(terms: Sequence[Term], detail: projection.Detail) -> float:
    varies = [any(axis in term.formula.uses for term in terms) for axis in "xyz"]
    return detail.widths[varies].max(initial=0)


def _cure(case: Case, space: Space, terms: Sequence[Term], found: Projection, change: float) -> str:
    """The cells across which the formulas change by this share of what they do across one now."""
    detail = projection.detail(space, terms, found)
    # Polynomials follow more of a change than one value does.
    slack = space.degree + 1 if space.degree else 0.4
    shrinkage = detail.shrinkage(min(max(change, 0.04) * slack, 0.4))
    if not space.has_tetrahedra:
        assert case.mesh.cells is not None
        counts = [
            math.ceil(n / s - 1e-9) | 1 for n, s in zip(case.mesh.cells, shrinkage, strict=True)
        ]
        return f"Use mesh.cells = {counts}"
    size = rounded_down(_width(terms, detail) * shrinkage[0])
    place = ", ".join(f"{x:.3g}" for x in detail.place)
    return f"Use cells of size {size:g} or less where it varies, as at ({place})"
