"""What ``femaxwell study`` prints."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.analyses.studies.finding import excerpt
from femaxwell.report.console import Console, Pace, describe_dimension
from femaxwell.runtime.wording import counted
from femaxwell.stepping.problem import Problem

# A study with more seconds to go is told, once, how to shorten it.
LONG = 300


class StudyConsole(Console):
    _pace: Pace | None = None
    _has_advised = False

    def began(self, problem: Problem) -> None:
        if rows := describe_dimension(problem):
            self.table(rows)

    def progressed(self, share: float) -> None:
        if self._pace is None:
            self._pace, self._first = Pace(), share
        elif self._first < share < 1 and self._pace.is_due():
            done = share - self._first
            self.say(f"{share:4.0%} done, {self._pace.left(done, 1 - share)}")
            if self._pace.spent * (1 - share) > LONG * done and not self._has_advised:
                self._has_advised = True
                self.say("For a quicker answer, lower time.end or ensemble.samples with --set.")

    def finished(self, summary: dict[str, Any], table: dict[str, np.ndarray], folder: Path) -> None:
        self.say(f"{summary['title']}, {counted(summary['samples'], 'sample')}\n")
        self.grid(excerpt(table), align=">")
        self.say("")
        self.grid(summary["headlines"])
        self.say("")
        for note in summary["changes"] + summary["notes"]:
            self.say(textwrap.fill(note, 100))
        self.close(folder)
