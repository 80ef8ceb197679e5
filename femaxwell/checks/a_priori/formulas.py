"""Do the quadrature and the space resolve each formula of a case?"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from femaxwell.case import Case
from femaxwell.case.dimensions import ADJECTIVES, AXES
from femaxwell.case.model import formulas_of, process_tables
from femaxwell.checks.a_priori import projection
from femaxwell.checks.a_priori.projection import Projection
from femaxwell.checks.a_priori.sampling import Component
from femaxwell.noise.bases import FormulaBasis, eigenvalues_of, mode_numbers
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.runtime.wording import listed, rounded_down, share
from femaxwell.schemes.space import Space

# The error of an energy that draws a warning.
TOLERANCE = 0.08
# Of a long list of noise modes, only the strongest are measured.
MAX_MODES = 12


def check_missing_axes(case: Case, space: Space) -> Iterator[Diagnostic]:
    """A formula may have been written for a mesh of more dimensions."""
    place = dict(zip("xyz", space.bounds()[0], strict=True))
    missing, keys = set("xyz"[space.dimension :]), dict[str, set[str]]()
    for key, formula in formulas_of(case):
        if not callable(formula.source) and formula.uses & missing:
            keys[key] = keys.get(key, set()) | formula.uses & missing
    if keys:
        axes = sorted(set().union(*keys.values()))
        yield Diagnostic(
            Cause.INPUT,
            f"The mesh is {ADJECTIVES[space.dimension]}, so nothing varies along "
            f"{' or '.join(axes)}, and {listed(list(keys))} {'is' if len(keys) == 1 else 'are'} "
            f"taken at {listed([f'{axis} = {place[axis]:g}' for axis in axes])}. Write formulas in "
            f"{AXES[space.dimension]} alone, or use a mesh of more dimensions.",
        )


def check_initial(case: Case, space: Space) -> Iterator[Diagnostic]:
    """Collective, like the others."""
    formulas = [*case.initial.E, *case.initial.H]
    if all(formula.is_constant for formula in formulas):
        return
    used = [index for index, formula in enumerate(formulas) if not formula.is_zero]
    impedance = math.sqrt(space.units.mu_0 / space.units.epsilon_0)
    components = [Component(formulas[index], impedance if index > 2 else 1) for index in used]
    density = space.material[:, np.array(used) // 3]
    found = projection.measure(space, space.cells_in(None), components, density)
    error = _energy_error(space, found, found.square)
    if error <= TOLERANCE:
        return
    keys = [f"initial.{'EH'[index // 3]}" for index in used if not formulas[index].is_constant]
    fault = _misplaced(space, found, found.square)
    if abs(found.run_held - found.square) > TOLERANCE * found.square:
        fault = f"the run starts with {share(found.run_held, found.square)} of the field's energy"
    cure = _cure(case, space, components, found, 0.04 / min(error, 1))
    yield _unresolved(listed(list(dict.fromkeys(keys))), fault, error, cure)


def check_damping(case: Case, space: Space) -> Iterator[Diagnostic]:
    pieces = space.damping()
    for key in dict.fromkeys(key for key, formula, _ in pieces if not formula.is_constant):
        components = [Component(next(formula for name, formula, _ in pieces if name == key))]
        cells = np.concatenate([cells for name, _, cells in pieces if name == key])
        found = projection.measure(space, cells, components)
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
        by_region = "that part as a volume and give it a constant under [regions]"
        cure = _cure(case, space, components, found, max(0.15, 0.04 / max(error, 0.04)), by_region)
        yield _unresolved(key, f"{fault}, so the loss is wrong", error, cure)


def check_noise_modes(case: Case, space: Space) -> Iterator[Diagnostic]:
    """The quadrature alone: what the space holds of a noise is known from its projected modes."""
    for key, process in process_tables(case).items():
        if not isinstance(process.basis, tuple) or all(q.is_constant for q in process.basis):
            continue
        eigenvalues = eigenvalues_of(process, FormulaBasis(process.basis))
        modes = np.argsort(-eigenvalues, kind="stable")[:MAX_MODES]
        components = [
            Component(process.basis[mode], math.sqrt(eigenvalues[mode])) for mode in modes
        ]
        found = projection.measure(space, space.cells_in(process.region), components)
        size = abs(found.run_square - found.square)
        if size > TOLERANCE * found.square:
            whose = f" of its {MAX_MODES} strongest modes" * (len(eigenvalues) > MAX_MODES)
            fault = f"the run takes {share(found.run_square, found.square)} of the variance{whose}"
        elif _shape_error(space, found) > TOLERANCE * found.square:
            fault = _misplaced(space, found, found.square)
        else:
            continue
        change = 0.04 * found.square / max(found.missed, 1e-300)
        by_region = f"that part as a volume and name it in {key}.region"
        cure = _cure(case, space, components, found, change, by_region)
        error = max(size, _shape_error(space, found)) / max(found.square, found.run_square)
        yield _unresolved(f"{key}.basis", fault, error, cure)


def check_aliasing(case: Case, space: Space) -> Iterator[Diagnostic]:
    """At the cells' centres, a mode that is too fine looks like another, or like none."""
    for key, process in process_tables(case).items() if space.is_collocated else ():
        if isinstance(process.basis, str) and process.modes and case.mesh.cells:
            is_periodic = process.basis in ("periodic-sine", "fourier")
            for axis, modes, cells in zip("xyz", process.modes, case.mesh.cells, strict=False):
                half_waves = mode_numbers(process.basis, modes)[-1] * (2 if is_periodic else 1)
                if half_waves >= cells:
                    yield Diagnostic(
                        Cause.MESH,
                        f"The grid cannot resolve {key}, which needs more than {half_waves} "
                        f"cells along {axis}, so its shape and its power come out wrong. Refine "
                        'the grid or use fewer modes; one "fourier" mode is constant on its axis.',
                    )
                    break


def check_source(
    case: Case, space: Space, components: Sequence[Component], found: Projection, omega: float
) -> Iterator[Diagnostic]:
    """Judge the source in space, given its values at some times and their projection."""
    assert case.source is not None
    if not space.is_collocated:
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
    elif lost > TOLERANCE and lost * _response(case, space, components, found, omega) > TOLERANCE:
        fault = (
            f"the cells hold only {1 - lost:.0%} of ∫|J|², so the field near the current and its "
            "energy come out too low"
        )
        change = 0.04 / lost
    else:
        return
    by_region = "the wire or sheet as a volume and name it in source.region"
    cure = _cure(case, space, components, found, change, by_region)
    yield _unresolved("source.J", fault, max(error, lost), cure)


def _unresolved(key: str, fault: str, size: float, cure: Cure) -> Diagnostic:
    sentence = f"The mesh does not resolve {key}: {fault}. Use {cure}."
    return Diagnostic(Cause.FORMULA, sentence, size, cure)


def _response(
    case: Case, space: Space, components: Sequence[Component], found: Projection, omega: float
) -> float:
    """About how strongly the field answers to a current's detail, compared with the rest of it.

    Detail finer than the wave drives little field, unless it piles up charge.
    """
    assert case.source is not None
    width = _width(components, projection.detail(space, components, found))
    slowest = math.pi / np.ptp(space.bounds(), axis=0).max()
    k = max(omega / space.units.speed, slowest)
    axes = "xyz"[: space.dimension]
    may_diverge = any(axis in J.uses for axis, J in zip(axes, case.source.J, strict=False))
    return float(
        np.clip((k * width / (2 * space.degree + 2)) ** 2, 0.5 if may_diverge else 0.15, 1)
    )


def _shape_error(space: Space, found: Projection) -> float:
    """The part of the projection's error that shows in results.

    On a grid it is less, as a smooth formula's values at the centres are right.
    """
    return found.misplaced / (2.5 if space.is_collocated else 1.5)


def _energy_error(space: Space, found: Projection, reference: float) -> float:
    """The relative error of the projection's size or of its shape, whichever is worse."""
    error = max(abs(found.run_held - reference), _shape_error(space, found))
    return error / reference if reference else math.inf if error else 0


def _misplaced(space: Space, found: Projection, reference: float) -> str:
    error = math.sqrt(found.misplaced / max(reference, found.misplaced, 1e-300))
    fault = "its projection by the run differs from the true one"
    if space.is_collocated:
        fault = "its values at the cells' centres differ from its means over the cells"
    return f"{fault} by {error:.0%}{' or more' * (error == 1)}"


def _width(components: Sequence[Component], detail: projection.Detail) -> float:
    varies = [any(axis in component.formula.uses for component in components) for axis in "xyz"]
    return detail.widths[varies].max(initial=0)


def _cure(
    case: Case,
    space: Space,
    components: Sequence[Component],
    found: Projection,
    change: float,
    by_region: str = "",
) -> Cure:
    """The cells across which the formulas change by this share of what they do across one now.

    ``by_region`` says what else might be meshed on its own.
    """
    detail = projection.detail(space, components, found)
    # Polynomials follow more of a change than one value does.
    slack = space.degree + 1 if space.degree else 0.4
    shrinkage = detail.shrinkage(min(max(change, 0.04) * slack, 0.4))
    if space.is_collocated:
        assert case.mesh.cells is not None
        counts = [
            math.ceil(n / s - 1e-9) | 1 for n, s in zip(case.mesh.cells, shrinkage, strict=True)
        ]
        return Cure.of({"mesh.cells": counts})
    size = rounded_down(_width(components, detail) * shrinkage[0])
    place = ", ".join(f"{x:.3g}" for x in detail.place)
    words = f"cells of size {size:g} or less where it varies, as at ({place})"
    return Cure({}, words + f", or mesh {by_region}" * bool(by_region))
