"""Ergodic schemes for the damped stochastic Maxwell equations.

Only the names in ``__all__`` are public. They load on first use, so that reading a case or asking
for ``--help`` does not start MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from femaxwell.case import Case
    from femaxwell.errors import CaseError, RunError
    from femaxwell.resolvent.runner import spectrum
    from femaxwell.result import Result
    from femaxwell.runs.runner import run
    from femaxwell.simulation import Simulation, State

__version__ = "0.1.0"
__all__ = ["Case", "CaseError", "Result", "RunError", "Simulation", "State", "run", "spectrum"]

_MODULES = {
    "Case": "case",
    "CaseError": "errors",
    "Result": "result",
    "RunError": "errors",
    "Simulation": "simulation",
    "State": "simulation",
    "run": "runs.runner",
    "spectrum": "resolvent.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'femaxwell' has no attribute {name!r}")
    if _MODULES[name] in ("resolvent.runner", "runs.runner", "simulation"):
        import_module("femaxwell.runtime.dependencies").require_fenicsx()
    return getattr(import_module(f"femaxwell.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
