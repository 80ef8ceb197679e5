"""The user's own functions of E and H."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from femaxwell.monitors.monitor import Batch, Column, Monitor, Reading
from femaxwell.runtime.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import together, total
from femaxwell.schemes.discretisation import Discretisation

Observable = Callable[[Any, Any], Any]


class Observables(Monitor):
    """Each returns a UFL integral, which all ranks assemble, or a number.

    A function that returns a number cannot know how to join the ranks' parts. So the group's first
    rank calls it, with the fields on the whole mesh.
    """

    def __init__(
        self, functions: Mapping[str, Observable], scheme: Discretisation, initial: np.ndarray
    ) -> None:
        self._space, self._layout = space, layout = scheme.space, scheme.layout
        self.columns = [Column(name, "", "an observable of your own") for name in functions]
        self._integrals, self._numbers = {}, {}
        self._whole = scheme.whole_space() if space.comm.rank == 0 else None
        whole = self._whole_fields(initial)
        own = whole if whole and self._whole is space else space.fields(initial)
        for row, (name, function) in enumerate(functions.items()):
            with blame(f"observables.{name}"):
                # Until it has shown what it returns, it must not see a part of the mesh.
                with together(layout.world):
                    value = _call(function, *whole) if whole else 0.0
                    is_form = hasattr(value, "integrals")
                    if not is_form:
                        _as_number(value)
                if space.comm.bcast(is_form):
                    with together(space.comm):
                        form = value if own is whole else _call(function, *own)
                    self._integrals[row] = space.integral(form, *own)
                else:
                    self._numbers[row] = function
        if not self._numbers:
            self._whole = None

    def read(self, batch: Batch) -> Reading:
        values = np.zeros((len(self.columns), batch.field.shape[-1]))
        for lane in range(len(batch.samples)):
            sample = batch.field[..., lane]
            if self._numbers:
                self._take_numbers(sample, values[:, lane])
            for row, integral in self._integrals.items():
                values[row, lane] = integral(sample)
        return Reading(total(self._space.comm, values))

    def _take_numbers(self, sample: np.ndarray, values: np.ndarray) -> None:
        whole = self._whole_fields(sample)
        with together(self._space.comm):
            for row, function in self._numbers.items():
                try:
                    values[row] = _as_number(_call(function, *whole)) if whole else 0
                except CaseError as error:
                    message = f"observables.{self.columns[row].name}: {error}"
                    raise RunError(message) from error.__cause__

    def _whole_fields(self, sample: np.ndarray) -> tuple[Any, Any] | None:
        """E and H on the whole mesh, for the group's first rank. Collective."""
        whole = self._layout.gather_cells(self._space.cell_ids, sample)
        return self._whole.fields(whole[self._whole.cell_ids]) if self._whole else None


def _call(function: Observable, E: Any, H: Any) -> Any:
    if not callable(function):
        raise CaseError("must be a function of E and H, as in lambda E, H: ...")
    try:
        return function(E, H)
    except Exception as error:  # every rank must hear of it, whatever it is
        raise CaseError(f"raised {error!r}") from error


def _as_number(value: Any) -> float:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real):
        raise CaseError(
            f"returned a {type(value).__name__}; return one real number or, with dG, a UFL "
            "integral such as ufl.inner(E, E) * ufl.dx"
        )
    return float(value)
