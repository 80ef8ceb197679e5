"""What an analysis tells of itself as it goes."""

import logging
from collections.abc import Iterable
from typing import Any, Self

from femaxwell.runtime.diagnostics import Diagnostic
from femaxwell.runtime.parallel import Comm
from femaxwell.solvers.plan import Plan
from femaxwell.stepping.problem import Problem

log = logging.getLogger("femaxwell")


class Listener:
    """Hears of an analysis's progress on every rank, and logs on rank 0. A console shows more."""

    def __init__(self, comm: Comm) -> None:
        self.is_root = comm.rank == 0
        self._noted: dict[str, Diagnostic] = {}
        self._logged = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.warn()

    def note(self, diagnostics: Iterable[Diagnostic]) -> list[str]:
        """Keep them for the next ``warn``. Returns their sentences, which a summary holds."""
        given = {diagnostic.sentence: diagnostic for diagnostic in diagnostics}
        self._noted |= given
        return list(given)

    def retract(self, sentences: Iterable[str]) -> None:
        """Forget some that have been noted, and not yet logged."""
        for sentence in sentences:
            self._noted.pop(sentence, None)

    def warn(self) -> None:
        """Log what has been noted, each once. The log's record has the diagnostic itself too."""
        for diagnostic in list(self._noted.values())[self._logged :] if self.is_root else ():
            log.warning(diagnostic.sentence, extra={"diagnostic": diagnostic})
        self._logged = len(self._noted)

    def started(self, problem: Problem, step: int, verification: str) -> None:
        """A run is about to step. ``verification`` says what will follow it, if anything does."""
        self.warn()

    def stepped(self, step: int, energy: float) -> None: ...

    def verifying(self, seconds: float) -> None:
        if self.is_root:
            log.info("Verifying will take about %.0f s.", seconds)

    def rerunning(self, description: str, problem: Problem) -> None: ...

    def planned(self, problem: Problem, plan: Plan, way: str, dt: float, most_steps: int) -> None:
        """Spectra are about to be computed."""
        self.warn()

    def advanced(self, starts: int, step: int, residual: float) -> None:
        """Arnoldi's method has taken a step."""

    def measuring(self, description: str) -> None:
        """The spectra are about to be computed again, in the way that this says."""

    def refined(self, number: int, cells: int, degree: int, error: float, seconds: float) -> None:
        """A round of refinement has ended, with this worst error."""
        if self.is_root:
            log.info("Round %d: %d cells at degree %d, error %.2g.", number, cells, degree, error)

    def began(self, problem: Problem) -> None:
        """A study of this problem is about to step."""

    def progressed(self, share: float) -> None:
        """A study has done this share of its stepping."""
