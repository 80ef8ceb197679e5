"""Ergodic schemes for the damped stochastic Maxwell equations.

Only the names in ``__all__`` are public. They load on first use, so that reading a case or asking
for ``--help`` does not start MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from femaxwell.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from femaxwell.analyses.result import Result
    from femaxwell.api.functions import run, spectrum
    from femaxwell.api.simulation import Simulation, State
    from femaxwell.api.studies import study
    from femaxwell.case import Case
    from femaxwell.runtime.errors import CaseError, RunError

__all__ = [
    "Case",
    "CaseError",
    "Result",
    "RunError",
    "Simulation",
    "State",
    "run",
    "spectrum",
    "study",
]

_MODULES = {
    "Case": "case",
    "CaseError": "runtime.errors",
    "Result": "analyses.result",
    "RunError": "runtime.errors",
    "Simulation": "api.simulation",
    "State": "api.simulation",
    "run": "api.functions",
    "spectrum": "api.functions",
    "study": "api.studies",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'femaxwell' has no attribute {name!r}")
    if _MODULES[name].startswith("api."):
        import_module("femaxwell.runtime.dependencies").require_fenicsx()
    return getattr(import_module(f"femaxwell.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
