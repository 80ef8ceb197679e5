"""The ``[time]`` table of a case."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from femaxwell.case import values
from femaxwell.case.objects import FUNCTION, PythonObject, own_integrator
from femaxwell.case.values import Positive, Table
from femaxwell.runtime.errors import CaseError, suggest

MAX_STEPS = 10**9
INTEGRATORS = ("midpoint", "euler", "exponential")


def _integrator(value: Any) -> str | PythonObject:
    if callable(value):
        return own_integrator(value)
    if isinstance(value, str) and value.startswith(FUNCTION):
        raise CaseError("was a Python function, which a file cannot hold; pass it as integrator=")
    name = values.choice(value)
    if not isinstance(name, str) or name not in INTEGRATORS:
        cure = suggest(name if isinstance(name, str) else "", INTEGRATORS)
        raise CaseError(f"{values.shown(value)} is no integrator; {cure}")
    return name


class Time(Table):
    """The steps, from t = 0."""

    step: Positive = Field(description="The time step Δt.")
    end: Positive = Field(description="The end time: a whole number of steps.")
    integrator: Annotated[str | PythonObject, PlainValidator(_integrator)] = Field(
        "midpoint",
        description="`midpoint`, `euler` or `exponential`. See [Integrators](integrators.md).",
    )
    path_step: Positive | None = Field(
        None,
        description="Follow [the Brownian paths](integrators.md#the-same-paths-at-another-step) "
        "of a run with this step, which is a power of two times `step`.",
    )

    @property
    def steps(self) -> int:
        return round(self.end / self.step)

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        ratio = self.end / self.step
        if ratio > MAX_STEPS:
            raise CaseError(
                f"takes {ratio:.3g} steps, and the limit is {MAX_STEPS:.0e}; lower it or raise "
                "time.step",
                "end",
            )
        if abs(ratio - self.steps) > 1e-9 * ratio:
            below = max(int(ratio), 1) * self.step
            raise CaseError(
                f"is {ratio:.10g} steps of {self.step:g}; use a whole number of steps, such as "
                f"{below:.12g} or {below + self.step:.12g}",
                "end",
            )
        return self

    @model_validator(mode="after")
    def _paths_fit(self) -> Self:
        if self.path_step is None:
            return self
        nearest = self.step * 2.0 ** path_halvings(self)
        if not math.isclose(nearest, self.path_step, rel_tol=1e-9):
            raise CaseError(
                f"is {self.path_step / self.step:.10g} times time.step = {self.step:.12g}; make "
                f"that a power of two, as with {nearest:.12g}",
                "path_step",
            )
        if self.end / self.path_step > MAX_STEPS:
            raise CaseError(f"gives more than {MAX_STEPS:.0e} steps; raise it", "path_step")
        return self


def path_halvings(time: Time) -> int:
    """How often the step of the paths is halved to give the run's. It may be negative."""
    return round(math.log2((time.path_step or time.step) / time.step))


def is_midpoint(time: Time) -> bool:
    return time.integrator == "midpoint"


def integrator_name(time: Time) -> str:
    if isinstance(time.integrator, str):
        return time.integrator
    return time.integrator.written.removeprefix("<").removesuffix(">")
