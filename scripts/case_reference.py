"""Rewrites the generated end of docs/reference/case.md from the case's data model."""

import inspect
from pathlib import Path
from typing import Any, get_args

from femaxwell.case import Case, formula, monitors, noise, reading, tables, time, values
from femaxwell.case.model import as_tables
from femaxwell.schemes.footprint import MAX_UNKNOWNS

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "case.md"
MARK = "<!-- scripts/case_reference.py writes what follows. -->\n"


def table_in(annotation: Any) -> type[values.Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, values.Table):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def as_written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(as_written, value))}]"
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def describe(name: str, table: type[values.Table]) -> str:
    rows = []
    for key, field in table.model_fields.items():
        if table_in(field.annotation) and not field.description:
            continue
        if field.is_required():
            default = "" if "Default" in str(field.description) else "required"
        else:
            default = "" if field.default is None else f"`{as_written(as_tables(field.default))}`"
        meaning = str(field.description).replace("|", "\\|")
        rows.append(f"| `{key}` | {default} | {meaning} |")
    head = [f"### `[{name}]`", "", inspect.getdoc(table) or "", "", "| Key | Default | Meaning |"]
    return "\n".join([*head, "|---|---|---|", *rows])


def sections(model: type[values.Table], prefix: str = "") -> list[str]:
    found = []
    for name, field in model.model_fields.items():
        table = table_in(field.annotation)
        if table is None:
            found.append(f"### `[{name}]`\n\n{field.description}")
        elif table is noise.Ito:
            found.append(f"### `[noise.ito]`\n\n{inspect.getdoc(table)}")
        elif table is noise.Noise:
            found += sections(table, "noise.")
        else:
            found.append(
                describe(
                    prefix + name + ".NAME" * (table in (tables.Region, monitors.MonitorTable)),
                    table,
                )
            )
            if table is tables.Initial:
                found.append(f"### `[initial.random]`\n\n{inspect.getdoc(noise.RandomStartTable)}")
    return found


def functions(arguments: int) -> str:
    return " ".join(f"`{name}`" for name, f in formula.FUNCTIONS.items() if f.nin == arguments)


def generated() -> str:
    keys = "\n\n".join(sections(Case))
    return f"""
## Keys

{keys}

## Functions

| Arguments | Functions |
|---|---|
| One | {functions(1)} |
| Two | {functions(2)} |

`log` and `ln` are both the natural logarithm. Angles are in radians.

## Limits

| What | Limit |
|---|---|
| A case file | {reading.MAX_BYTES >> 20} MB |
| A formula's length | {formula.MAX_LENGTH} characters |
| A formula's nesting, where each `+` of a sum is a level | {formula.MAX_DEPTH} |
| A number's size | Below {values.LARGEST:g}; a positive one above {1 / values.LARGEST:g} |
| Modes of one process | {noise.MAX_MODES:,} |
| Frequencies | {monitors.MAX_FREQUENCIES:,} |
| Samples | {tables.MAX_SAMPLES:,} |
| Steps | {time.MAX_STEPS:,} |
| Unknowns of one sample | {MAX_UNKNOWNS:,}: {MAX_UNKNOWNS // 24 / 1e6:.0f} million \
cells at degree 1, {MAX_UNKNOWNS // 210 / 1e6:.0f} million at degree 4 |
| Cells on one rank, with the assembled operator and PETSc's usual 32-bit integers | About \
{", ".join(f"{round(MAX_UNKNOWNS / 5 / (6 * n) ** 2, -2):,.0f}" for n in (4, 10, 20, 35))} at \
degrees 1 to 4 |
| Memory | What is free; see [clusters](../how-to/clusters.md#memory) |
"""


def page() -> str:
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + generated()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
