"""The YAML files of refractiveindex.info."""

import html
import re

import numpy as np
import yaml

from femaxwell.materials.constants import OpticalConstants
from femaxwell.materials.curves import Tabulated, joined, number
from femaxwell.materials.dispersion import MOST_COEFFICIENTS, Dispersion
from femaxwell.runtime.errors import CaseError

_AGAIN = 'download the "Full database record" from refractiveindex.info again'


def read_record(name: str, text: str) -> OpticalConstants:
    record = _keys(_parsed(text))
    if not isinstance(record.get("data"), yaml.SequenceNode):
        raise CaseError(f"has no list named DATA; {_AGAIN}")
    curves: dict[str, Tabulated | Dispersion] = {}
    for entry in record["data"].value:
        for quantity, curve in _curves(entry).items():
            if curves.setdefault(quantity, curve) is not curve:
                raise CaseError(f"line {_line(entry)} gives {quantity} a second time; keep one")
    n, k = curves.get("n"), curves.get("k")
    if n is None:
        raise CaseError("gives no n; choose a record that has both n and k")
    assert not isinstance(k, Dispersion)
    is_clear = k is None or not k.values.any()
    exact = n.poles() if isinstance(n, Dispersion) and is_clear else None
    return joined(name, _citation(_text(record.get("references"))), n, k, exact)


def _parsed(text: str) -> yaml.Node | None:
    """As nodes, which know their lines and leave every number as it was written."""
    try:
        return yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1} " if mark else ""
        raise CaseError(f"{place}is not valid YAML; indent with spaces, or {_AGAIN}") from None


def _keys(node: yaml.Node | None) -> dict[str, yaml.Node]:
    keys: dict[str, yaml.Node] = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if keys.setdefault(_text(key).lower(), value) is not value:
            raise CaseError(f"line {_line(key)} gives {_text(key)} a second time; keep one")
    return keys


def _text(node: yaml.Node | None) -> str:
    return node.value if isinstance(node, yaml.ScalarNode) else ""


def _line(node: yaml.Node) -> int:
    return node.start_mark.line + 1


def _curves(entry: yaml.Node) -> dict[str, Tabulated | Dispersion]:
    keys = _keys(entry)
    kind = " ".join(_text(keys.get("type")).lower().split())
    if re.fullmatch("formula [1-9]", kind):
        return {"n": _formula(int(kind[-1]), keys, _line(entry))}
    if not re.fullmatch("tabulated (nk|n|k)", kind):
        raise CaseError(
            f"line {_line(entry)} has the type {kind[:30]!r}; choose a record of the type "
            "tabulated nk, n or k, or formula 1 to 9"
        )
    quantities, data = kind.split()[1], keys.get("data", entry)
    # A block's text starts on the line after its bar.
    lines = enumerate(_text(data).split("\n"), _line(data) + (getattr(data, "style", "") == "|"))
    rows = []
    for line, content in lines:
        if cells := content.partition("#")[0].split():
            if len(cells) != 1 + len(quantities):
                raise CaseError(
                    f"line {line} has {len(cells)} values; give the wavelength in µm and "
                    f"{' and '.join(quantities)}, with spaces between them"
                )
            rows.append([line, *(number(cell, line) for cell in cells)])
    if not rows:
        raise CaseError(f"line {_line(entry)} starts a table with no data; {_AGAIN}")
    places, wavelengths, *columns = np.array(rows).T
    return {
        quantity: Tabulated.of(quantity, places.astype(int), wavelengths, values)
        for quantity, values in zip(quantities, columns, strict=True)
    }


def _formula(formula: int, keys: dict[str, yaml.Node], line: int) -> Dispersion:
    # Older records call the range just that.
    span, coefficients = (
        [number(word, _line(node)) for word in _text(node).split()] if node else []
        for node in (keys.get("wavelength_range", keys.get("range")), keys.get("coefficients"))
    )
    where = f"line {line}: formula {formula}"
    if len(span) != 2 or min(span) <= 0:
        raise CaseError(f"{where} needs its range in µm; add one, as in wavelength_range: 0.4 2")
    if not 1 <= len(coefficients) <= MOST_COEFFICIENTS[formula]:
        raise CaseError(
            f"{where} takes 1 to {MOST_COEFFICIENTS[formula]} coefficients, with spaces between "
            f"them, and has {len(coefficients)}; {_AGAIN}"
        )
    curve = Dispersion(formula, tuple(coefficients), (min(span), max(span)))
    wavelengths = np.geomspace(*curve.span, 2000)
    with np.errstate(all="ignore"):
        index = curve.at(wavelengths)
    is_bad = ~((index > 0) & (index < 1e6))
    if is_bad.any():
        raise CaseError(
            f"{where} gives no real, positive n at {wavelengths[is_bad][0]:.4g} µm; correct its "
            "coefficients, or narrow its wavelength_range"
        )
    return curve


def _citation(references: str) -> str:
    """The first author and the journal of the first reference, without HTML or Markdown."""
    first = references[:2000].split("<br>")[0]
    plain = html.unescape(re.sub(r"<[^>]*>|\]\(http\S*\)|[*\[\]]|^\s*1\)", "", first))
    lines = [" ".join(line.split()) for line in plain.splitlines() if line.strip()]
    journal = next((line for line in lines[1:] if re.search(r"\(\d{4}\)", line)), None)
    if journal is None:
        return " ".join(lines)[:200]
    author, comma, _ = lines[0].rstrip(".").partition(",")
    return f"{author}{' et al.' * bool(comma)}, {journal}"[:200]
