"""Turns the signals of users and batch schedulers into requests that a run meets between steps."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from femaxwell.runtime.errors import RunError
from femaxwell.runtime.parallel import Comm, total

# Ctrl-C, and what `kill` and schedulers send.
STOPS = (signal.SIGINT, signal.SIGTERM)


class Stopped(RunError):
    """A signal ended the work."""


@contextmanager
def caught(*signals: signal.Signals, received: list[int] | None = None) -> Iterator[list[int]]:
    """Yields a list that receives the number of each of these signals as it arrives."""
    received = [] if received is None else received
    previous: dict[signal.Signals, Any] = {}
    if threading.current_thread() is threading.main_thread():
        for number in signals:
            previous[number] = signal.signal(number, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def agree(comm: Comm, stops: list[int], requests: list[int], is_due: bool) -> tuple[bool, bool]:
    """Whether all ranks must stop, and whether they must save, which uses up the requests.

    A signal may reach any one rank, and their clocks differ, so only rank 0's ``is_due`` counts.
    """
    wants_to_save = bool(requests) or (comm.rank == 0 and is_due)
    must_stop, must_save = total(comm, np.array([len(stops), wants_to_save]))
    if must_save:
        requests.clear()
    return bool(must_stop), bool(must_save)


class Stops:
    """Ctrl-C and SIGTERM, for work that has nothing to save and stops at its next ``check``."""

    def __init__(self, comm: Comm, message: str) -> None:
        self._comm, self._message = comm, message
        self._received: list[int] = []

    def deferred(self) -> AbstractContextManager[list[int]]:
        return caught(*STOPS, received=self._received)

    def check(self) -> None:
        """Collective."""
        if any(agree(self._comm, self._received, [], is_due=False)):
            raise Stopped(self._message)
