"""Python objects in a case. A file cannot hold them, and has a few words in their place."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femaxwell.case.formula import takes
from femaxwell.runtime.errors import CaseError

FUNCTION = "<Python function"


@dataclass(frozen=True)
class PythonObject:
    # What stands for it in a file.
    written: str
    source: Any = field(compare=False, repr=False)


def own_integrator(function: Any) -> PythonObject:
    if not takes(function, 2):
        raise CaseError("the function must take the arguments (equation, u)")
    return PythonObject(f"{FUNCTION} {getattr(function, '__name__', 'object')}>", function)


def array_of_normals(given: np.ndarray) -> PythonObject:
    """It keeps a copy, as a case cannot change. The copy of a copy is that copy itself."""
    if given.dtype.kind not in "fiu" or given.ndim != 3:
        raise CaseError("must be an array of real numbers, of shape (samples, steps, modes)")
    array = given
    if given.flags.writeable or given.base is not None or not given.flags.c_contiguous:
        array = np.array(given, dtype=float, order="C")
        array.flags.writeable = False
    return PythonObject(f"<array {array.shape} {hashlib.sha256(array).hexdigest()[:16]}>", array)
