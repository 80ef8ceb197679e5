"""The one warning that says which numbers the mesh has left in doubt, and why. Collective."""

from collections.abc import Iterable, Iterator

import numpy as np

from femaxwell.analyses.spectrum.adaptation import History
from femaxwell.analyses.spectrum.misfit import inexact_materials
from femaxwell.analyses.spectrum.verification import Measurement
from femaxwell.case.monitors import owner_of
from femaxwell.checks.a_priori.thermal import within_short_waves
from femaxwell.checks.cures import finer_space
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.runtime.wording import listed, percent
from femaxwell.stepping.problem import Problem

STALLED = "The last rounds have hardly lowered that error, so refining does not help."
REFINE = (
    ", or give the command an accuracy, such as 0.01, to have the mesh refined where it matters"
)


def not_measured(obstacle: str, what: str = "The mesh's error") -> Diagnostic:
    return Diagnostic(Cause.RESOURCES, f"{what} is not measured. {obstacle}")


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
    causes, cure = _causes(problem, measurement, list(names), history)
    yield Diagnostic(Cause.MESH, " ".join([*sentences, *causes]), size, cure)


def _not_converged(problem: Problem, measurement: Measurement, names: list[str]) -> str:
    numbers = measurement.numbers
    changes = [numbers.change(numbers.own, each).firm for each in measurement.ladder[-2:]]
    changes += [
        measurement.of_geometry.firm,
        measurement.of_materials.firm,
        measurement.of_walls.firm,
    ]
    shares = numbers.shares(np.max(changes, axis=0))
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
    """What is known of why, with each cause's cure. A cause takes its numbers off the list."""
    numbers, sentences = measurement.numbers, list(measurement.obstacles)

    def take(having_cause: Iterable[str]) -> list[str]:
        taken = list(having_cause)
        names[:] = [name for name in names if name not in taken]
        return taken

    misfit, whole = (numbers.worst(e.stated) for e in (measurement.of_materials, measurement.error))
    if taken := take(name for name in names if misfit[name] > whole[name] / 2):
        keys = listed([f"{each.key}.material" for each in inexact_materials(problem.case)])
        sentences.append(
            f"Most of the error of {listed(taken, 4)} is that the poles of {keys} miss its data. "
            "A narrower range of statistics.frequencies is fitted better."
        )
    of_walls = numbers.worst(measurement.of_walls.stated)
    if taken := take(name for name in names if of_walls[name] > whole[name] / 2):
        sentences.append(
            f"Most of the error of {listed(taken, 4)} is an open wall's. Move it further from what "
            "scatters or emits, and leave out any frequency within 1% of a cutoff."
        )
    for owners, diagnostic in within_short_waves(problem):
        if take(name for name in names if owner_of(name) in owners):
            sentences.append(diagnostic.sentence)
    own, leaks = (
        numbers.worst(e) for e in (numbers.truncation, measurement.leaks * numbers.scales)
    )
    if measurement.is_curved and (taken := take(filter(leaks.get, names))):
        sentences.append(
            f"Static fields leak into {listed(taken, 4)} on curved cells, as straight ones give "
            "several times less. At such low frequencies use mesh.order = 1, with small cells."
        )
    if history and (taken := take(name for name in names if own[name] > history.goal)):
        sentences.append(f"Round-off in the solves hides {listed(taken, 4)}, on any mesh.")
    if not names:
        return sentences, None
    if history:
        why = f"No further round can be made, as {history.obstacle}."
        return [*sentences, why if history.obstacle else STALLED], None
    cure, declared = finer_space(problem, 2), measurement.not_converged()
    if all("geometry" in declared[name] for name in names):
        cure = Cure({}, "smaller cells on the curved surfaces, which these miss")
        if not (measurement.is_curved or measurement.leaks.any()):
            cure = Cure.of({"mesh.order": 2})
    use = "For the rest, use" if len(names) < len(declared) else "Use"
    return [*sentences, f"{use} {cure}{REFINE * bool(problem.case.scheme.degree)}."], cure
