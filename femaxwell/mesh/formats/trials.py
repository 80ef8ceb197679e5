"""Tries something on a copy of gmsh's model, where a crash or an endless loop does no harm."""

import math
import os
import pickle
import signal
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def on_trial(task: Callable[[], T], seconds: float) -> T | None:
    """The task's result, or None if it fails or uses up so many seconds of processor time."""
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as source, os.fdopen(writing, "wb") as sink:
        try:
            child = os.fork()
        except OSError:
            return None
        if not child:
            try:
                signal.setitimer(signal.ITIMER_PROF, seconds)
                # A process that waits for ever uses no processor time.
                signal.alarm(math.ceil(20 * seconds))
                pickle.dump(task(), sink)
                sink.flush()
                os._exit(0)
            finally:
                os._exit(1)
        sink.close()
        answer = source.read()
    return None if os.waitpid(child, 0)[1] else pickle.loads(answer)
