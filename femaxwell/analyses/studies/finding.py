"""What a study found, in a form that prints, plots and goes into study.json."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from femaxwell.runtime.scales import quantity


@dataclass(frozen=True)
class Curve:
    label: str
    x: Any
    y: Any
    stderr: Any = None
    # "theory" is for what the paper proves, and "guide" for any other line to compare with.
    style: Literal["points", "line", "theory", "guide"] = "line"


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    log: Literal["", "y", "xy"] = ""


@dataclass(frozen=True)
class Finding:
    # The numbers at the top of study.json.
    figures: dict[str, Any]
    # The same for people, as labelled texts.
    headlines: list[tuple[str, str]]
    # study.csv. The standard error of a column NAME is in NAME_stderr.
    table: dict[str, np.ndarray]
    panels: list[Panel]
    # How to read the result.
    notes: list[str]


def as_json(value: Any) -> Any:
    """Plain lists and numbers. A number that does not exist becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def with_error(value: float, stderr: float = math.nan) -> str:
    """A number, to the digits that its standard error allows."""
    if not math.isfinite(value):
        return "none"
    if not (stderr > 1e-6 * abs(value) and value):
        return f"{value:.0f}" if value == round(value) and abs(value) < 1e9 else f"{value:.4g}"
    return quantity(value, "", stderr)


def excerpt(table: dict[str, np.ndarray], most: int = 11) -> list[list[str]]:
    """The header and evenly spread rows, with each standard error beside its value."""
    names = [name for name in table if not name.endswith("_stderr")]
    count = len(table[names[0]])
    absent = np.full(count, np.nan)
    rows = [
        [with_error(table[name][row], table.get(f"{name}_stderr", absent)[row]) for name in names]
        for row in np.linspace(0, count - 1, min(count, most)).round().astype(int)
    ]
    return [names, *rows]
