"""The one way in which runs, studies and spectra lock, restore, take signals and write."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.memory import return_freed_memory
from femaxwell.runtime.parallel import Comm, on_root, only_root, prepare, share, total
from femaxwell.runtime.wording import option
from femaxwell.storage.checkpoint import CheckpointReader
from femaxwell.storage.files import WriteError, writing
from femaxwell.storage.folder import Folder

T = TypeVar("T")


class Stopped(RunError):
    """A signal ended the work."""


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint from which work resumes. Only rank 0 has its reader."""

    header: dict[str, Any]
    reader: CheckpointReader | None


class Job(ExitStack):
    """Guards a result folder until it exits. Calls are collective.

    Without a folder it writes nothing, and leaves signals to Python.
    """

    def __init__(
        self,
        comm: Comm,
        command: str,
        output: str | Path | None,
        draw: Callable[[Folder], None],
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        """``command`` is "run", "spectrum" or "study KIND". ``draw`` adds a result's page."""
        super().__init__()
        self.began = time.perf_counter()
        self.comm, self.folder = comm, None if output is None else Folder(Path(output))
        self._command, self._draw = command, draw
        self._overwrite, self.resumes, self._can_resume = overwrite, resume, command != "spectrum"
        # The signals that have come: to stop, and to save.
        self._stops: list[int] = []
        self._requests: list[int] = []
        self._on_stop = f"no result in {output} was replaced"

    def __enter__(self) -> Self:
        prepare(self.comm)
        if self.resumes and (self._overwrite or not self.folder):
            raise CaseError(
                f"to resume, name the {self._command.split()[0]}'s folder with {option('output')}, "
                f"and leave out {option('overwrite')}"
            )
        # Work that has no checkpoints must not die of this signal either.
        self.enter_context(self._catching(self._requests, signal.SIGUSR1))
        return self

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        super().__exit__(kind, error, trace)
        if isinstance(error, WriteError) and self._can_resume:
            raise RunError(f"{error}, or continue with {option('resume')}") from None

    def start(self, set_up: Callable[[], T], bare_case_is_free: bool = False) -> T:
        """Set up new work. The folder is made and locked only once the input has proved good.

        With ``bare_case_is_free``, a folder that holds only a case and its inputs counts as empty.
        """

        def check_free(folder: Folder) -> None:
            is_free = self._overwrite or (bare_case_is_free and not folder.holds_work())
            folder.check_free(is_free, self._can_resume)

        self.write(check_free)
        work = set_up()
        self.write(self._lock)
        # Another job may have come since.
        self.write(check_free)
        return work

    def restore(self, folder: Folder) -> Checkpoint | None:
        """Lock, and open the checkpoint in the job's folder or in one within it.

        There is none if the work died before its first.
        """
        self.write(lambda _: folder.check_resumable())
        self.write(self._lock)
        reader = only_root(self.comm, lambda: self._open(folder))
        header = share(self.comm, reader and reader.header)
        return header and Checkpoint(header, reader)

    def _lock(self, folder: Folder) -> None:
        self.enter_context(folder.locked())

    def _open(self, folder: Folder) -> CheckpointReader | None:
        if reader := CheckpointReader.latest(folder):
            self.callback(reader.close)
            study = reader.header.get("study")
            if (found := f"study {study}" if study else "run") != self._command:
                held = f"{study} study" if study else "run"
                raise CaseError(
                    f"{folder.path} holds a {held}; continue it with `femaxwell {found}`, or check "
                    f"{option('output')}"
                )
            return reader
        # A run writes its first rows before its first checkpoint.
        has_ended = folder.summary.exists() or folder.table("study").exists()
        if has_ended or (self._command != "run" and folder.holds_work()):
            raise CaseError(
                f"{folder.path} holds a result but no checkpoint; start again in another folder, "
                f"or replace it with {option('overwrite')}"
            )
        return None

    def follow(self, times: Iterable[float], save: Callable[[], None], interval: float) -> None:
        """Take the steps, which yield the time that they have reached.

        ``save`` writes a checkpoint: every ``interval`` seconds, on request, and before stopping.
        """
        saved = time.monotonic()
        with self.interruptible():
            for t in times:
                must_stop, must_save = self._agree(time.monotonic() - saved >= interval)
                if must_stop or must_save:
                    save()
                    saved = time.monotonic()
                if must_stop:
                    raise Stopped(
                        f"stopped by a signal at t = {t:.6g}, after writing a checkpoint; continue "
                        f"with {option('resume')}"
                    )
        # A signal within the last step finds the work done.
        self._stops.clear()

    @contextmanager
    def interruptible(self, outcome: str = "") -> Iterator[None]:
        """Within this, Ctrl-C and SIGTERM wait for ``check``, which then tells this outcome."""
        before, self._on_stop = self._on_stop, outcome or self._on_stop
        with self._catching(self._stops, signal.SIGINT, signal.SIGTERM):
            yield
        self._on_stop = before

    def check(self) -> None:
        if self._agree(is_due=False)[0]:
            raise Stopped(f"stopped by a signal; {self._on_stop}")

    def _agree(self, is_due: bool) -> tuple[bool, bool]:
        """Whether all ranks must stop, and whether they must save, which uses up the requests.

        A signal may reach any one rank, and their clocks differ, so only rank 0's is looked at.
        """
        if not self.folder:
            return False, False
        wants_to_save = bool(self._requests) or (self.comm.rank == 0 and is_due)
        must_stop, must_save = total(self.comm, np.array([len(self._stops), wants_to_save]))
        if must_save:
            self._requests.clear()
        return bool(must_stop), bool(must_save)

    @contextmanager
    def _catching(self, received: list[int], *signals: signal.Signals) -> Iterator[None]:
        previous: dict[signal.Signals, Any] = {}
        if self.folder and threading.current_thread() is threading.main_thread():
            for number in signals:
                previous[number] = signal.signal(number, lambda number, _: received.append(number))
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def write(self, action: Callable[[Folder], None]) -> None:
        """Let rank 0 act on the folder, if there is one."""
        if folder := self.folder:
            only_root(self.comm, lambda: action(folder))

    def add_page(self) -> None:
        """Draw the page of a result that has been written in place."""
        self.write(lambda _: return_freed_memory())
        self.write(self._draw)

    def replace_result(self, write: Callable[[Folder], None]) -> None:
        """Every rank gets a draft to write to. Only a whole one replaces what the folder holds."""
        if not self.folder:
            return
        draft = self.folder.draft

        def make_room() -> None:
            draft.clear()
            with writing(draft.path):
                draft.path.mkdir(exist_ok=True)

        with self.interruptible():
            try:
                on_root(self.comm, make_room)
                write(draft)
                on_root(self.comm, lambda: self._draw(draft))
                self.check()
            except (CaseError, RunError):
                if self.comm.rank == 0:
                    with suppress(CaseError, RunError):
                        draft.remove()
                raise
            self.write(Folder.adopt_draft)
