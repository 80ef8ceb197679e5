"""The one warning that says which numbers the mesh has left in doubt, and why. Collective."""

from collections.abc import Iterator

import numpy as np

from femaxwell.analyses.spectrum.adaptation import History
from femaxwell.analyses.spectrum.verification import Measurement
from femaxwell.checks.a_priori.thermal import on_warm_bodies, touching
from femaxwell.checks.cures import finer_space
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.runtime.wording import listed, percent
from femaxwell.stepping.problem import Problem


def not_measured(obstacle: str) -> Diagnostic:
    return Diagnostic(Cause.RESOURCES, f"The mesh's error is not measured. {obstacle}")


def check_mesh_error(
    problem: Problem, measurement: Measurement, history: History | None
) -> Iterator[Diagnostic]:
    numbers, declared = measurement.numbers, measurement.not_converged()
    if not (problem.equation.is_lossy or problem.equation.damping.highest):
        # That nothing absorbs has a warning of its own, and leaves no Q to converge to.
        declared = {name: why for name, why in declared.items() if not name.endswith(".q")}
    worst = numbers.worst(numbers.errors + measurement.error.stated)
    missed = [name for name in worst if history and worst[name] > history.goal]
    if not (names := missed or list(declared)):
        return
    sentences, size = [], max(worst[name] for name in names)
    if history:
        sentences.append(
            f"The accuracy of {percent(history.goal)} is not reached for {listed(missed, 4)}, "
            f"where the error is up to {percent(size)}."
        )
    if declared:
        sentences.append(_not_converged(problem, measurement, list(declared)))
    causes, cure = _causes(problem, measurement, names, history)
    yield Diagnostic(Cause.MESH, " ".join([*sentences, *causes]), size, cure)


def _not_converged(problem: Problem, measurement: Measurement, names: list[str]) -> str:
    numbers = measurement.numbers
    changes = [numbers.change(numbers.own, each).firm for each in measurement.ladder[-2:]]
    shares = numbers.shares(np.max([*changes, measurement.of_geometry.firm], axis=0))
    place = int(np.argmax(shares * numbers.marks(names)))
    frequency = problem.space.units.show(numbers.row_of(place)[1], "frequency")
    several = len(names) > 1
    return (
        f"{listed(names, 4)} {'have' if several else 'has'} not converged: computed again "
        f"{listed(measurement.reruns)}, {'they change' if several else 'it changes'} by up to "
        f"{percent(shares[place])}, at the frequency {frequency}. The stated errors are no error "
        "bars there."
    )


def _causes(
    problem: Problem, measurement: Measurement, names: list[str], history: History | None
) -> tuple[list[str], Cure | None]:
    """What is known of why, with each cause's cure."""
    numbers, sentences = measurement.numbers, list(measurement.obstacles)
    rest = names
    for body, owners in on_warm_bodies(problem):
        if on_it := [name for name in rest if owners.keys() & {name, name.rpartition(".")[0]}]:
            rest = [name for name in rest if name not in on_it]
            keys = [key for owner, key in owners.items() if any(n.startswith(owner) for n in on_it)]
            sentences.append(touching(body, keys))
    if not rest:
        return sentences, None
    own, space, geometry = (
        max(numbers.worst(errors)[name] for name in rest)
        for errors in (numbers.truncation, measurement.of_space.firm, measurement.of_geometry.firm)
    )
    cure = None
    if history and history.obstacle:
        sentences.append(f"No further round can be made, as {history.obstacle}.")
    elif history and own > history.goal:
        sentences.append("Round-off in the solves hides so faint a field, on any mesh.")
    elif history:
        sentences.append("The last rounds have hardly lowered it, so refining does not help.")
    elif geometry > space:
        sentences.append(
            "The cells miss the curved surfaces; make them smaller there, or give the command an accuracy."
        )
    else:
        cure = finer_space(problem, 2)
        refine = ", or give the command an accuracy, such as 0.01, to have the mesh refined where it matters"
        sentences.append(f"Use {cure}{refine * bool(problem.case.scheme.degree)}.")
    return sentences, cure
