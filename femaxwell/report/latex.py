"""A study's table in LaTeX. It needs no package, and compiles alone or within a document."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np

from femaxwell.analyses.studies.finding import excerpt
from femaxwell.runtime.wording import counted

# Beside the first, so many columns fit the width of a page, and so many blocks of them its height.
COLUMNS, BLOCKS = 3, 3
_SYMBOLS = {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
    "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}", "±": r"$\pm$", "‖": r"$\|$",
    "→": r"$\to$", "²": "$^2$", "⁴": "$^4$", "₀": "$_0$", "µ": r"$\mu$", "−": "$-$",
} | {sign: f"\\{sign}" for sign in "#$%&_{}"}  # fmt: skip
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SYMBOLS |= {
    letter: f"$\\{name}$"
    for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True)
}
# Within a document, LaTeX has made these two commands the same error.
_OPENING = r"""% Compile this file alone, or \input it into a document.
\ifx\documentclass\usepackage
  \def\studyend{}
\else
  \documentclass{article}\def\studyend{\end{document}}\begin{document}
\fi
"""


def as_latex(summary: dict[str, Any], table: dict[str, np.ndarray]) -> str:
    rows = excerpt(table, most=11 if "t" in table else 21)
    # An order stands beside the error that it is of.
    names = [name for name in rows[0] if not re.search("(^|_)order$", name)]
    for order in (name for name in rows[0] if name not in names):
        error = next(n for n in (order[:-5] + "error", "upper_bound", names[-1]) if n in names)
        names.insert(names.index(error) + 1, order)
    first, *others = (rows[0].index(name) for name in names)
    blocks: list[list[int]] = [[]]
    for column in others:
        # An error and its order stay together.
        is_order = rows[0][column].endswith("order")
        if len(blocks[-1]) >= COLUMNS and not is_order:
            blocks.append([])
        blocks[-1].append(column)
    rows[0] = [_heading(name, summary.get("orders", ())) for name in rows[0]]
    # This one has the unit.
    rows[0][first] = summary["panels"][0]["x_label"]
    tabulars = [_tabular([[row[k] for k in (first, *block)] for row in rows]) for block in blocks]
    facts = [f"{label}: {value}" for label, value in summary["headlines"]]
    how = [summary.get("integrator", "midpoint"), counted(summary["samples"], "sample")]
    caption = _text(f"{summary['title']}, {', '.join(how)}. {_sentence('; '.join(facts))}.")
    lines = []
    for start in range(0, len(tabulars), BLOCKS):
        lines += [r"\begin{table}[htbp]\centering\small", rf"\caption{{{caption}}}"]
        lines += [f"\\medskip\n{each}\n" for each in tabulars[start : start + BLOCKS]]
        lines.append(r"\end{table}")
        caption = _text(f"{summary['title']}, continued.")
    return _OPENING + "\n".join([*lines, r"\studyend"]) + "\n"


def _heading(column: str, own_names: Collection[str]) -> str:
    name, _, kind = column.rpartition("_")
    return f"{name} {kind}" if name in own_names else column.replace("_", " ")


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:] if text[:1].isascii() else text


def _tabular(rows: list[list[str]]) -> str:
    header, *body = rows
    lines = [" & ".join(map(_text, header)) + r" \\ \hline"]
    lines += [" & ".join(map(_number, row)) + r" \\" for row in body]
    opening = rf"\begin{{tabular}}{{{'r' * len(header)}}} \hline"
    return "\n".join([opening, *lines, r"\hline \end{tabular}"])


def _number(cell: str) -> str:
    if cell == "none":
        return "--"
    powers = re.sub(r"e([+-]\d+)", lambda found: rf" \times 10^{{{int(found[1])}}}", cell)
    return "$" + powers.replace("±", r"\pm") + "$"


def _text(text: str) -> str:
    """Any other letter loses its accent, or is given by its number."""

    def spelt(letter: str) -> str:
        plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
        return _SYMBOLS.get(letter) or _SYMBOLS.get(plain, plain) or f"U+{ord(letter):04X}"

    return "".join(map(spelt, text))
