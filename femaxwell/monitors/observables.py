"""The user's own functions of E and H, and perhaps of the time."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from femaxwell.case.formula import takes
from femaxwell.monitors.monitor import Batch, Column, Monitor, Reading
from femaxwell.runtime.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import together, total
from femaxwell.schemes.discretisation import Discretisation

Observable = Callable[..., Any]


class _Function:
    def __init__(self, given: Observable) -> None:
        if not callable(given):
            raise CaseError("must be a function of E and H, as in lambda E, H: ...")
        # A third argument that has a default is the user's own.
        self._given, self.takes_time = given, takes(given, 3) and not takes(given, 2)

    def __call__(self, E: Any, H: Any, t: Any) -> Any:
        try:
            return self._given(E, H, t) if self.takes_time else self._given(E, H)
        except Exception as error:  # every rank must hear of it, whatever it is
            raise CaseError(f"raised {error!r}") from error


class Observables(Monitor):
    """Each returns a UFL integral, which all ranks assemble, or a number.

    A function that returns a number cannot know how to join the ranks' parts. So the group's first
    rank calls it, with the fields on the whole mesh.
    """

    def __init__(
        self, functions: Mapping[str, Observable], scheme: Discretisation, initial: np.ndarray
    ) -> None:
        self._space, self._layout = space, layout = scheme.space, scheme.layout
        self._dt = scheme.case.time.step
        self.columns = [Column(name, "", "an observable of your own") for name in functions]
        self._integrals: dict[int, tuple[Callable[[np.ndarray], float], Any]] = {}
        self._numbers = {}
        self._whole = scheme.whole_space() if space.comm.rank == 0 else None
        whole = self._whole_fields(initial)
        own = whole if whole and self._whole is space else space.fields(initial)
        for row, (name, given) in enumerate(functions.items()):
            with blame(f"observables.{name}"):
                function = _Function(given)
                # Until it has shown what it returns, it must not see a part of the mesh.
                with together(layout.world):
                    form = clock = None
                    if whole:
                        # At t = 0, UFL might drop the whole integral.
                        form, clock = _form_of(function, *whole, self._dt, self._whole)
                if space.comm.bcast(form is not None):
                    with together(space.comm):
                        if own is not whole:
                            form = function(*own, clock := space.clock())
                    self._integrals[row] = space.integral(form, *own), clock
                else:
                    self._numbers[row] = function
        if not self._numbers:
            self._whole = None

    def read(self, batch: Batch) -> Reading:
        values, t = np.zeros((len(self.columns), batch.field.shape[-1])), batch.step * self._dt
        for _, clock in self._integrals.values():
            clock.value = t
        for lane in range(len(batch.samples)):
            sample = batch.field[..., lane]
            if self._numbers:
                self._take_numbers(sample, t, values[:, lane])
            for row, (integral, _) in self._integrals.items():
                values[row, lane] = integral(sample)
        return Reading(total(self._space.comm, values))

    def _take_numbers(self, sample: np.ndarray, t: float, values: np.ndarray) -> None:
        whole = self._whole_fields(sample)
        with together(self._space.comm):
            for row, function in self._numbers.items():
                try:
                    values[row] = _as_number(function(*whole, t)) if whole else 0
                except CaseError as error:
                    message = f"observables.{self.columns[row].name}: {error}"
                    raise RunError(message) from error.__cause__

    def _whole_fields(self, sample: np.ndarray) -> tuple[Any, Any] | None:
        """E and H on the whole mesh, for the group's first rank. Collective."""
        whole = self._layout.gather_cells(self._space.cell_ids, sample)
        return self._whole.fields(whole[self._whole.cell_ids]) if self._whole else None


def _form_of(function: _Function, E: Any, H: Any, t: float, space: Any) -> tuple[Any, Any]:
    """Its integral and the clock in that, or None twice if it returns a number."""
    clock = space.clock()
    if clock is not None and function.takes_time:
        # An integral is compiled once, so it needs t as a symbol. A number needs t as a number.
        with suppress(CaseError):
            if hasattr(form := function(E, H, clock), "integrals"):
                return form, clock
        if hasattr(value := function(E, H, t), "integrals"):
            raise CaseError(
                "needs t as a number, but in an integral t is a UFL constant; use UFL's own "
                "functions on it, such as ufl.cos(t) and ufl.conditional"
            )
    elif hasattr(value := function(E, H, t), "integrals"):
        return value, clock
    _as_number(value)
    return None, None


def _as_number(value: Any) -> float:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real):
        raise CaseError(
            f"returned a {type(value).__name__}; return one real number or, with dG, a UFL "
            "integral such as ufl.inner(E, E) * ufl.dx"
        )
    return float(value)
