"""The care that runs, studies and spectra all take of their result folder."""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self, TypeVar

from femaxwell.runtime import signals
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.parallel import Comm, on_root
from femaxwell.runtime.wording import option
from femaxwell.storage.files import WriteError, writing
from femaxwell.storage.folder import Folder

T = TypeVar("T")


class Job(ExitStack):
    """Holds the folder's lock, and takes requests to save, until it exits. Calls are collective."""

    def __init__(self, comm: Comm, folder: Folder, can_resume: bool = True) -> None:
        super().__init__()
        self.comm, self.folder, self._can_resume = comm, folder, can_resume
        message = f"stopped by a signal; no result in {folder.path} was replaced"
        self.stops = signals.Stops(comm, message)

    def __enter__(self) -> Self:
        # Work that has no checkpoints must not die of this signal either.
        self.requests = self.enter_context(signals.caught(signal.SIGUSR1))
        return self

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        super().__exit__(kind, error, trace)
        if isinstance(error, WriteError) and self._can_resume:
            raise RunError(f"{error}, or continue with {option('resume')}") from None

    def start(self, set_up: Callable[[], T], overwrite: bool, bare_case_is_free: bool = False) -> T:
        """Set up new work. The folder is made and locked only once the input has proved good.

        With ``bare_case_is_free``, a folder that holds only a case and its inputs counts as empty.
        """

        def check_free() -> None:
            is_free = overwrite or (bare_case_is_free and not self.folder.holds_work())
            self.folder.check_free(is_free, self._can_resume)

        on_root(self.comm, check_free)
        work = set_up()
        on_root(self.comm, self.lock)
        # Another job may have come since.
        on_root(self.comm, check_free)
        return work

    def lock(self) -> None:
        """For rank 0 alone."""
        self.enter_context(self.folder.locked())

    @contextmanager
    def replacing(self) -> Iterator[Folder]:
        """Yields a folder to write a result to. Only a whole one replaces what is there."""
        draft = self.folder.draft

        def prepare() -> None:
            draft.clear()
            with writing(draft.path):
                draft.path.mkdir(exist_ok=True)

        with self.stops.deferred():
            try:
                on_root(self.comm, prepare)
                yield draft
                self.stops.check()
            except (CaseError, RunError):
                if self.comm.rank == 0:
                    with suppress(CaseError, RunError):
                        draft.remove()
                raise
            on_root(self.comm, self.folder.adopt_draft)
