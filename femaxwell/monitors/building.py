"""From a case to its monitors, in the order of their columns."""

from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module

import numpy as np

from femaxwell.case import Case, values
from femaxwell.case.model import own_columns
from femaxwell.case.monitors import refuse_taken
from femaxwell.monitors.energy import Energy
from femaxwell.monitors.exact import ExactSolution
from femaxwell.monitors.monitor import Block, Monitor, SumOfSquares
from femaxwell.monitors.observables import Observable, Observables
from femaxwell.monitors.probes import Probes
from femaxwell.noise.process import WienerProcess
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.schemes.discretisation import Discretisation


def check_names(observables: Mapping[str, Observable], case: Case) -> dict[str, Observable]:
    with blame("observables"):
        if not isinstance(observables, Mapping):
            raise CaseError('must map names to functions, as in {"electric": lambda E, H: ...}')
        named = values.named(observables)
    refuse_taken(named, [*own_columns(case), *case.monitors], "observables")
    return named


class Monitors:
    """Iterating gives them all, in the order of their columns. Making them is collective."""

    def __init__(
        self,
        case: Case,
        scheme: Discretisation,
        observables: Mapping[str, Observable],
        initial: np.ndarray,
        blocks: Sequence[Block],
        processes: Mapping[str, WienerProcess],
    ) -> None:
        space = scheme.space
        self._energy = Energy(space)
        self.probes = Probes(space, case.probes) if case.probes else None
        # Those of ``[monitors]``. A key there names the module whose MONITOR measures it.
        self.named: dict[str, Monitor] = {}
        for name, table in case.monitors.items():
            with blame(f"monitors.{name}.{table.kind}"):
                module = import_module(f"femaxwell.monitors.{table.kind}")
                self.named[name] = module.MONITOR(name, case, space)
                self.named[name].include(blocks)
        # Those among them that have a spectrum.
        self.sums = [each for each in self.named.values() if isinstance(each, SumOfSquares)]
        self.observables = Observables(observables, scheme, initial) if observables else None
        self.exact = ExactSolution(case, scheme, processes, initial) if case.exact else None

    def __iter__(self) -> Iterator[Monitor]:
        own = self._energy, self.probes, *self.named.values()
        return filter(None, [*own, self.observables, self.exact])

    @property
    def have_spectra(self) -> bool:
        return bool(self.probes or self.sums)
