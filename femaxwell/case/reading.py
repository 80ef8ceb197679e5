"""Case files as people save them, and ``--set`` as people type it."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from femaxwell.runtime.errors import CaseError

MAX_BYTES = 2**22
MAX_NESTING = 16

_UNDECODED = re.compile("[\udc80-\udcff]")
_KEY_PART = r"""\s*(?:"([^"]+)"|'([^']+)'|([^."'=\s](?:[^."=]*[^."=\s])?))\s*"""
_DOTTED_KEY = rf"{_KEY_PART}(?:\.{_KEY_PART}){{0,{MAX_NESTING}}}"
# tomllib takes quadratic time and memory over a key of very many parts.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""")
_TOO_DEEP = f"nests lists or tables more than {MAX_NESTING} deep; flatten them"
_TABLES_OF_NAMES = (
    ["mesh", "parameters"],
    ["probes"],
    ["regions"],
    ["boundaries", "resistive"],
    ["boundaries", "metal"],
    ["boundaries", "films"],
    ["noise", "thermal", "regions"],
    ["noise", "thermal", "walls"],
)


def read_capped(path: Path) -> bytes:
    """At most one byte more than ``MAX_BYTES``, which shows that a file is too large."""
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)


def as_text(content: bytes) -> str:
    """With plain line ends, and without the marks that editors put at either end."""
    return re.sub("\r\n?", "\n", _decode(content)).lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        content = read_capped(path)
    except OSError as error:
        raise CaseError(
            f"cannot be read ({error.strerror}); check the path, or write an example case with "
            "`femaxwell init`"
        ) from None
    if len(content) > MAX_BYTES:
        raise CaseError(f"is larger than {MAX_BYTES >> 20} MB; give the TOML case, not the mesh")
    return parse_toml(content)


def parse_toml(content: bytes) -> dict[str, Any]:
    text = as_text(content)
    if _LONG_KEY.search(text):
        raise CaseError(_TOO_DEEP)
    tables = _loads(text)
    _check_contents(tables)
    return tables


def _check_contents(value: Any, depth: int = 0) -> None:
    if depth > MAX_NESTING:
        raise CaseError(_TOO_DEEP)
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        for item in value:
            _check_contents(item, depth + 1)
    # Bytes from a legacy code page are harmless in a comment, and ambiguous anywhere else.
    elif isinstance(value, str) and _UNDECODED.search(value):
        raise CaseError(f"{_readable(value)!r} is not in UTF-8; save the file as UTF-8")


def _readable(text: str) -> str:
    return _UNDECODED.sub("?", text.strip(" \t"))[:80]


def has_utf16_mark(content: bytes) -> bool:
    """Whether a file starts with UTF-16's byte order mark, as Windows programs write it."""
    return content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def _decode(content: bytes) -> str:
    """UTF-8, -16 or -32. Bytes that are not UTF-8 come out as Python's surrogate escapes."""
    encoding = None
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif has_utf16_mark(content):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding) if encoding else content.decode(errors="surrogateescape")
    except UnicodeDecodeError:
        raise CaseError(f"is not valid {encoding} text; save the file as UTF-8") from None


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise CaseError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        is_repeat = str(error).startswith(("Cannot overwrite", "Cannot declare"))
        cure = "give each key and table once" if is_repeat else _cure(line)
        raise CaseError(f"is not valid TOML: {error} in {_readable(line)!r}; {cure}") from None
    except ValueError:
        raise CaseError("holds a number of thousands of digits; shorten it") from None


def _cure(line: str) -> str:
    """The likely reason why a line is not TOML."""
    code = line.split("#")[0][:1000]
    cures = [
        (_UNDECODED.pattern, "save the file as UTF-8"),
        ("^```", "remove that line, which is a page's markup"),
        ("[“”‘’„]", 'use straight quotes (")'),
        ("[\u00a0\u202f\u200b\ufeff]", "replace the invisible character with a plain space"),
        ("[−–]", "use a plain minus sign (-)"),
        (r"\\", "write paths with / or in single quotes"),
        (r"^[^=]*[^\x00-\x7f]", "put a name with accents in quotes"),
        (r"^[^=\"']*\w +\w[^=]*[=\]]", "put a name with spaces in quotes"),
        (r"^\s*(;|//|%|!)", "start a comment with #"),
        (r"^\s*\w+\s*:", "write key = value"),
        (r"=\s*-?\d+,\d", "write decimals with a point"),
        (r"(?<![\w\"'])\.\d|\d\.(?!\d)", "write a digit on both sides of a decimal point"),
        (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
        (r"=\s*\(.*,", "write lists in square brackets"),
        (r"=[^\"']*([A-DF-Za-df-z(*/^])", "put words and formulas in quotes; write no units"),
    ]
    return next((cure for sign, cure in cures if re.search(sign, code)), "correct that line")


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split ``KEY=VALUE``. A value that is not TOML is text, as the shell eats the quotes."""
    key, _, text = (part.strip() for part in setting.partition("="))
    flag = f"--set {_readable(setting)}"
    if not key or not text:
        raise CaseError("write KEY=VALUE, with no spaces, such as --set time.step=0.01", flag)
    if _UNDECODED.search(setting):
        raise CaseError("is not in UTF-8; set the terminal's encoding to UTF-8", flag)
    try:
        (value,) = parse_toml(f"value = {text}".encode()).values()
    except ValueError:
        if text.startswith(("[", "{")):
            raise CaseError(
                "is not a TOML list or table; put the setting in single quotes and its words in "
                """double quotes, as in --set 'initial.E=[0, 0, "sin(x)"]'""",
                flag,
            ) from None
        try:
            value = float(text)  # such as .5, which TOML does not take
        except ValueError:
            value = {"true": True, "false": False}.get(text.lower(), text)
    return key, value


def assign(tables: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a dotted key, whose parts may be quoted as in TOML. None removes the key."""
    if not re.fullmatch(_DOTTED_KEY, dotted):
        raise CaseError(f"{_readable(dotted)!r} is not a key; write one such as time.step")
    parts = ["".join(forms) for forms in re.findall(_KEY_PART, dotted)]
    table = tables
    for depth, part in enumerate(parts):
        # Users' own names, such as those of probes and regions, keep their letter case.
        parents = [parent.lower() for parent in parts[:depth]]
        is_name = parents in _TABLES_OF_NAMES or (
            parents in (["noise", "additive"], ["noise", "ito"]) and depth < len(parts) - 1
        )
        if not is_name:
            part = next((key for key in table if key.lower() == part.lower()), part)
        if value is None and (depth == len(parts) - 1 or part not in table):
            table.pop(part, None)
            return
        if depth == len(parts) - 1:
            table[part] = value
        else:
            if not isinstance(table.get(part, {}), dict):
                raise CaseError(f"{part} is a value, not a table; set it whole", dotted)
            # A copy, as the table may be one that the caller passed in an earlier setting.
            inner = table[part] = dict(table.get(part, {}))
            table = inner


def same_name(first: str, second: str) -> bool:
    """Whether two names are equal, however their accents are encoded."""
    return unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
