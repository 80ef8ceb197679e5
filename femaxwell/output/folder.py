"""A result folder: which files are ours, and who may write them."""

import errno
import fcntl
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from femaxwell.case import Case
from femaxwell.case.model import as_toml
from femaxwell.errors import CaseError
from femaxwell.output.files import PARTIAL, write_text, writing

CASE_MARK = "# Written by femaxwell"
_LOCK = ".femaxwell.lock"
_OWN_FILES = re.compile(
    r"(case\.toml|(series|spread|spectrum|study)\.csv|(summary|study)\.json|report\.html"
    r"|fields\.pvd|stationary\.vtu|checkpoint(\.previous)?\.npz|fields/step_\d{7,}\.vtu)"
    rf"({re.escape(PARTIAL)})?"
)


class Folder:
    """Used on one rank only."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.case = path / "case.toml"
        self.summary = path / "summary.json"
        self.report = path / "report.html"
        self.index = path / "fields.pvd"
        self.stationary = path / "stationary.vtu"
        self.checkpoint = path / "checkpoint.npz"
        self.previous_checkpoint = path / "checkpoint.previous.npz"

    def table(self, name: str) -> Path:
        return self.path / f"{name}.csv"

    def fields(self, step: int) -> Path:
        return self.path / "fields" / f"step_{step:07d}.vtu"

    def own_files(self) -> list[Path]:
        with self._usable():
            files = [*self.path.glob("*"), *self.path.glob("fields/*")]
        return [f for f in files if _OWN_FILES.fullmatch(f.relative_to(self.path).as_posix())]

    def check_free(self, overwrite: bool) -> None:
        """Refuse, without writing anything, a folder whose content would be lost."""
        with self._usable():
            nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
            if not nearest.is_dir():
                raise NotADirectoryError(errno.ENOTDIR, f"{nearest} is a file")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            if self.case.exists() and not self.case.read_bytes().startswith(CASE_MARK.encode()):
                raise CaseError(
                    f"{self.case} is your own file, and the run would replace it; choose another "
                    "folder with -o"
                )
        if not overwrite and any(file.suffix != PARTIAL for file in self.own_files()):
            raise CaseError(
                f"{self.path} already holds a result; choose another folder with -o, replace the "
                "result with --overwrite, or continue a run with --resume"
            )

    def check_resumable(self) -> None:
        if not {self.case, self.checkpoint, self.previous_checkpoint} & set(self.own_files()):
            raise CaseError(
                f"{self.path} holds no run to resume; check -o, or start one without --resume"
            )
        self.check_free(overwrite=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Create the folder and keep other runs out. The system frees the lock if we die."""
        with self._usable():
            self.path.mkdir(parents=True, exist_ok=True)
            lock = (self.path / _LOCK).open("a")
        with lock:
            if not _acquire(lock):
                raise CaseError(
                    f"another run is writing to {self.path}; wait for it, or choose another folder "
                    "with -o"
                )
            yield

    def clear(self, keep: Iterable[Path] = ()) -> None:
        """Remove femaxwell's own files, and no others."""
        # If we die midway, no checkpoint outlives its fields, and the case still marks the rest.
        order = {self.previous_checkpoint: -2, self.checkpoint: -1, self.case: 1}
        for file in sorted(set(self.own_files()) - set(keep), key=lambda f: order.get(f, 0)):
            with writing(file):
                file.unlink()
        with suppress(OSError):
            (self.path / "fields").rmdir()

    def write_case(self, case: Case) -> None:
        header = f"{CASE_MARK}, with every default filled in. Running it repeats the run.\n\n"
        write_text(self.case, header + as_toml(case))

    @contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CaseError(
                f"cannot write to {self.path} ({error.strerror}); choose another folder with -o"
            ) from None


def _acquire(lock: IO[str]) -> bool:
    """Waits for a second or two, as a run that was just killed takes a moment to let go."""
    for _ in range(20):
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.1)
            continue
        except OSError:
            pass  # some cluster file systems are mounted without locks
        return True
    return False
