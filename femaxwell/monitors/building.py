"""From a case to its monitors, in the order of their columns."""

from collections.abc import Mapping
from importlib import import_module

import numpy as np

from femaxwell.case import Case, values
from femaxwell.case.monitors import probe_columns, refuse_taken
from femaxwell.monitors.energy import Energy
from femaxwell.monitors.monitor import Monitor
from femaxwell.monitors.observables import Observable, Observables
from femaxwell.monitors.probes import Probes
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.schemes.discretise import Discretisation


def check_names(observables: Mapping[str, Observable], case: Case) -> dict[str, Observable]:
    with blame("observables"):
        if not isinstance(observables, Mapping):
            raise CaseError('must map names to functions, as in {"electric": lambda E, H: ...}')
        named = values.named(observables)
    refuse_taken(named, [*probe_columns(case.probes), *case.monitors], "observables")
    return named


def build_monitors(
    case: Case, scheme: Discretisation, observables: Mapping[str, Observable], initial: np.ndarray
) -> list[Monitor]:
    """Collective. A key of ``[monitors]`` names the module whose MONITOR measures it."""
    space = scheme.space
    monitors: list[Monitor] = [Energy(space)]
    if case.probes:
        monitors.append(Probes(space, case.probes))
    for name, table in case.monitors.items():
        with blame(f"monitors.{name}.{table.kind}"):
            module = import_module(f"femaxwell.monitors.{table.kind}")
            monitors.append(module.MONITOR(name, case, space))
    if observables:
        monitors.append(Observables(observables, scheme, initial))
    return monitors
