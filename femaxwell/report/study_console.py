"""What ``femaxwell study`` prints."""

import textwrap
import time
from datetime import timedelta
from typing import Any

import numpy as np

from femaxwell.analyses.studies.finding import excerpt

# Progress comes as lines this many seconds apart, at first and at last.
FIRST_INTERVAL, LAST_INTERVAL = 3.0, 60.0


class ProgressLines:
    """Says how much is left and, once, how to shorten a long study."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None
        self._next_line = 0.0
        self._has_advised = False

    def __call__(self, share: float) -> None:
        now = time.monotonic()
        if self._first is None:
            self._first, self._next_line = (now, share), now + FIRST_INTERVAL
        elif now >= self._next_line and share < 1:
            spent, done = now - self._first[0], share - self._first[1]
            left = round(spent / done * (1 - share))
            print(f"{share:4.0%} done, {timedelta(seconds=left)} left")
            self._next_line = now + min(max(FIRST_INTERVAL, spent / 3), LAST_INTERVAL)
            if left > 300 and not self._has_advised:
                self._has_advised = True
                print("For a quicker answer, lower time.end or ensemble.samples with --set.")


def show(summary: dict[str, Any], table: dict[str, np.ndarray]) -> str:
    rows = excerpt(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    indent = max(len(label) for label, _ in summary["headlines"])
    paragraphs = [
        f"{summary['title']}, {summary['samples']} sample{'s' * (summary['samples'] > 1)}",
        "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows),
        "\n".join(f"{label:<{indent}}  {text}" for label, text in summary["headlines"]),
        "\n".join(textwrap.fill(note, 100) for note in summary["changes"] + summary["notes"]),
    ]
    return "\n\n".join(paragraphs)
