"""The user's own functions of E and H."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from femaxwell.errors import CaseError, RunError, blame
from femaxwell.monitors.monitor import Batch, Column, Monitor, Reading
from femaxwell.runtime.parallel import together, total
from femaxwell.schemes.discretise import Discretisation

Observable = Callable[[Any, Any], Any]


class Observables(Monitor):
    """Each returns a UFL integral, which all ranks assemble, or a number.

    A function that returns a number cannot know how to join the ranks' parts. So the group's first
    rank calls it, with the fields on the whole mesh.
    """

    def __init__(
        self, functions: Mapping[str, Observable], scheme: Discretisation, initial: np.ndarray
    ) -> None:
        self._space, self._layout = scheme.space, scheme.layout
        self.columns = [Column(name, "", "an observable of your own") for name in functions]
        self._integrals, self._numbers = {}, {}
        for row, (name, function) in enumerate(functions.items()):
            with blame(f"observables.{name}"):
                if not callable(function):
                    raise CaseError("must be a function of E and H, as in lambda E, H: ...")
                if integral := self._space.integral(function):
                    self._integrals[row] = integral
                else:
                    self._numbers[row] = function
        is_caller = self._numbers and self._space.comm.rank == 0
        self._whole = scheme.whole_space() if is_caller else None
        with together(self._layout.world):
            self._call(initial)

    def read(self, batch: Batch) -> Reading:
        values = np.zeros((len(self.columns), batch.state.shape[-1]))
        for lane in range(len(batch.samples)):
            sample = batch.state[..., lane]
            try:
                values[:, lane] = self._call(sample)
            except CaseError as error:
                raise RunError(str(error)) from error.__cause__
            for row, integral in self._integrals.items():
                values[row, lane] = integral(sample)
        return Reading(total(self._space.comm, values))

    def _call(self, sample: np.ndarray) -> np.ndarray:
        """The numbers of one sample on the group's first rank, and zeros on the others."""
        values = np.zeros(len(self.columns))
        if not self._numbers:
            return values
        whole = self._layout.gather_cells(self._space.cell_ids, sample)
        with together(self._space.comm):
            if self._whole:
                E, H = self._whole.fields(whole[self._whole.cell_ids])
                for row, function in self._numbers.items():
                    with blame(f"observables.{self.columns[row].name}"):
                        values[row] = _number(function, E, H)
        return values


def _number(function: Observable, E: Any, H: Any) -> float:
    try:
        value = function(E, H)
    except Exception as error:  # every rank must hear of it, whatever it is
        raise CaseError(f"raised {error!r}") from error
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real):
        raise CaseError(
            f"returned a {type(value).__name__}; return one real number or, "
            "with dG, a UFL integral such as ufl.inner(E, E) * ufl.dx"
        )
    return float(value)
