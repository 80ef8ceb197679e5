"""Writing that either succeeds whole or says why it did not."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from femaxwell.runtime.errors import RunError

PARTIAL = ".partial"


class WriteError(RunError):
    """The disk refused a file."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"cannot write {path} ({error.strerror or error}); make room or mend the folder, then "
            "try again"
        ) from None


@contextmanager
def atomically(path: Path, keep_as: Path | None = None) -> Iterator[Path]:
    """Yields a path to write, which replaces ``path`` only once it is safely on the disk."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        with writing(path):
            yield partial
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            if keep_as and path.exists():
                path.replace(keep_as)
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_json(path: Path, content: Any, indent: int = 2) -> None:
    write_text(path, json.dumps(content, indent=indent) + "\n")


def write_text(path: Path, text: str) -> None:
    with atomically(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")
