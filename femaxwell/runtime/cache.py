"""Where compiled code is kept: in the user's cache or, failing that, in a temporary folder."""

import errno
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

from femaxwell.runtime.errors import CaseError

T = TypeVar("T")

# Bytes, enough for the source, the object and the library of the largest form.
ROOM = 2**25
_FULL = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))


def in_cache(build: Callable[[Path], T]) -> T:
    """Compile and load in the first folder where that works. Failing is OSError or CaseError."""
    faults = []
    failure = None
    for place in (_user_cache, scratch):
        try:
            folder = place()
            _refuse_unfit(folder)
        except OSError as error:
            faults.append(_describe(error))
            continue
        try:
            return build(folder)
        except (OSError, CaseError) as error:
            if fault := _lack_of_room(folder, error):
                faults.append(fault)
            elif isinstance(error, CaseError):
                # The compiler is at fault, unless the cache is damaged and the next folder works.
                failure = error
            else:
                faults.append(f"{folder}: {error.strerror or error}")
    raise failure or CaseError(
        f"found no place for compiled code ({'; '.join(faults)}). Set XDG_CACHE_HOME, for the "
        "cache, and TMPDIR, for the compiler, to folders that have room and may hold programs"
    )


def scratch() -> Path:
    """A private folder that lasts as long as this process."""
    return Path(_scratch().name)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="femaxwell-")


def _user_cache() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folder = Path(root, "femaxwell").absolute()
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _refuse_unfit(folder: Path) -> None:
    if not os.access(folder, os.W_OK | os.X_OK):
        raise OSError(errno.EACCES, "cannot be written", folder)
    if os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0):  # only Linux tells
        raise OSError(errno.EPERM, "is mounted noexec", folder)


def _lack_of_room(folder: Path, error: Exception) -> str:
    """Compilers do not always say that the disk was full, and only writing shows a quota."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            # Zeros would take no room on a disk that compresses.
            probe.write(os.urandom(ROOM))
    except OSError as refusal:
        return f"{folder}: {refusal.strerror}"
    return next((f"the compiler's own files: {full}" for full in _FULL if full in str(error)), "")


def _describe(error: OSError) -> str:
    return ": ".join(str(part) for part in (error.filename, error.strerror) if part)
