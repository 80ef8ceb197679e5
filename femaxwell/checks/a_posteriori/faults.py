"""What the rules find, and the one warning that all faults of one cause make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from femaxwell.case import Case
from femaxwell.checks.cures import finer_space, step_at_most, step_divisor, whole_steps
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.stepping.problem import Problem

# An estimated error above the first draws a warning, whose cure aims at the second.
LIMIT, TARGET = 0.05, 0.015
_OPENINGS = {
    Cause.MESH: ("The mesh is too coarse ", "It is also too coarse "),
    Cause.STEP: ("The step is long ", "It is also long "),
}


@dataclass(frozen=True)
class Fault:
    cause: Cause
    # It follows the cause's opening, unless it starts with a capital as a sentence does.
    text: str
    size: float = 0.0
    # The cure: cells or a step so many times smaller, or else settings that are at least these.
    factor: float = 1.0
    settings: Mapping[str, float] = field(default_factory=dict)


def too_coarse(text: str, size: float, order: float, excess: float = 0.0) -> Fault:
    """The size, or the ``excess`` that stands in for it, falls like this power of the cells'."""
    return Fault(Cause.MESH, text, size, ((excess or size) / TARGET) ** (1 / order))


def too_long(text: str, error: Callable[[int], float]) -> Fault:
    """``error`` takes the number by which the step is divided."""
    divisor = step_divisor(lambda divisor: abs(error(divisor)) <= TARGET)
    return Fault(Cause.STEP, text, abs(error(1)), divisor)


def off_by(share: float) -> str:
    """A relative error in words, as in "12% too low" or "3.1 times too high"."""
    if -0.5 < share < 1 or share < -0.9999:
        return f"{abs(share):.0%} too {'high' if share > 0 else 'low'}"
    factor = 1 + share if share > 0 else 1 / (1 + share)
    return f"{float(f'{factor:.2g}'):g} times too {'high' if share > 0 else 'low'}"


def as_warnings(problem: Problem, faults: list[Fault]) -> list[Diagnostic]:
    causes = dict.fromkeys(fault.cause for fault in faults)
    return [_warning(problem, [f for f in faults if f.cause is cause]) for cause in causes]


def _warning(problem: Problem, faults: list[Fault]) -> Diagnostic:
    cause, factor, case = faults[0].cause, max(f.factor for f in faults), problem.case
    if cause is Cause.MESH:
        cure: Cure | None = finer_space(problem, factor)
    elif cause is Cause.STEP:
        cure = step_at_most(case.time, case.time.step / factor)
    else:
        cure = _all_settings(case, faults)
    first, further = _OPENINGS.get(cause, ("", ""))
    sentence = (
        first * faults[0].text[0].islower()
        + f". {further}".join(fault.text for fault in faults)
        + "."
    )
    if cure:
        sentence += f" Use {cure}{', and resume this run' * ({*cure.settings} == {'time.end'})}."
    return Diagnostic(cause, sentence, max(fault.size for fault in faults) or None, cure)


def _all_settings(case: Case, faults: list[Fault]) -> Cure | None:
    """The largest value of each key. An end that one fault needs moves with another's burn-in."""
    settings = dict(sorted(item for fault in faults for item in fault.settings.items()))
    for own in (fault.settings for fault in faults if "time.end" in fault.settings):
        if "statistics.burn_in" in settings and "statistics.burn_in" not in own:
            delay = settings["statistics.burn_in"] - (case.statistics.burn_in or 0)
            end = whole_steps(case, own["time.end"] + delay)
            settings["time.end"] = max(settings["time.end"], end)
    return Cure.of(settings) if settings else None
