"""The two ways in which femaxwell says no. Under MPI, every rank raises the same one."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class CaseError(ValueError):
    """Bad input, found before the run writes anything. The command exits with status 2."""

    def __init__(self, problem: str, key: str = "", file: Path | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.key = key
        self.file = file

    def __str__(self) -> str:
        key = self.key if self.key.isprintable() else repr(self.key)
        return ": ".join(str(part) for part in (self.file, key, self.problem) if part)


class RunError(RuntimeError):
    """A run that started and could not finish. The command exits with status 1."""


@contextmanager
def blame(key: str = "", file: Path | None = None) -> Iterator[None]:
    """Name the key and the case file in a CaseError raised by code that knows neither."""
    try:
        yield
    except CaseError as error:
        error.key = error.key or key
        error.file = error.file or file
        raise


def suggest(name: str, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else all of them."""
    spellings = {word.lower(): word for word in known}
    nearest = get_close_matches(name.lower(), spellings, n=1)
    if nearest:
        return f"did you mean {spellings[nearest[0]]!r}?"
    return f"use one of {', '.join(spellings.values())}"
