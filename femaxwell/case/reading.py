"""Case files as people save them, and ``--set`` as people type it."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from femaxwell.errors import CaseError

MAX_BYTES = 2**22

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CaseError(
            f"cannot be read ({error.strerror}); check the path, or write an example case with "
            "`femaxwell init`"
        ) from None
    if len(content) > MAX_BYTES:
        raise CaseError(f"is larger than {MAX_BYTES >> 20} MB; give the TOML case, not the mesh")
    return parse_toml(content)


def parse_toml(content: bytes) -> dict[str, Any]:
    text = re.sub("\r\n?", "\n", _decode(content)).lstrip("\ufeff").rstrip("\x1a")
    tables = _loads(text)
    # Bytes from a legacy code page are harmless in a comment, and ambiguous anywhere else.
    if _UNDECODED.search(text) and repr(_loads(_UNDECODED.sub("\ufffd", text))) != repr(tables):
        raise CaseError("has a name or path that is not in UTF-8; save the file as UTF-8")
    return tables


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding) if encoding else content.decode(errors="surrogateescape")
    except UnicodeDecodeError:
        raise CaseError(f"is not valid {encoding} text; save the file as UTF-8") from None


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise CaseError("nests lists or tables too deeply; flatten them") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        quoted = _UNDECODED.sub("?", line.strip(" \t"))[:80]
        raise CaseError(f"is not valid TOML: {error} in {quoted!r}; {_cure(line)}") from None


def _cure(line: str) -> str:
    """The likely reason why a line is not TOML."""
    code = line.split("#")[0]
    cures = [
        (_UNDECODED.pattern, "save the file as UTF-8"),
        ("[“”‘’„]", 'use straight quotes (")'),
        ("[\u00a0\u202f\u200b\ufeff]", "replace the invisible character with a plain space"),
        ("[−–]", "use a plain minus sign (-)"),
        (r"\\", "write paths with / or in single quotes"),
        (r"^[^=]*[^\x00-\x7f]", "put a name with accents in quotes"),
        (r"=\s*-?\d+,\d", "write decimals with a point"),
        (r"(?<![\w\"'])\.\d|\d\.(?!\d)", "write a digit on both sides of a decimal point"),
        (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
        (r"=\s*[A-Za-z(]", "put words and formulas in quotes"),
    ]
    return next((cure for sign, cure in cures if re.search(sign, code)), "correct that line")


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split ``KEY=VALUE``. A value that is not TOML is text, as the shell eats the quotes."""
    key, equals, value = setting.partition("=")
    if not equals or not value.strip():
        raise CaseError(f"--set {setting}: write KEY=VALUE, such as --set time.step=0.01")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def assign(tables: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a dotted key, whose parts may be quoted as in TOML."""
    parts = [
        quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]*)"|([^."]+)', dotted)
    ] or [""]
    table = tables
    for depth, part in enumerate(parts):
        # Users' own names, of probes, regions and processes, keep their letter case.
        parents = [parent.lower() for parent in parts[:depth]]
        is_name = parents in (["probes"], ["regions"]) or (
            parents == ["noise", "additive"] and depth < len(parts) - 1
        )
        if not is_name:
            part = next((key for key in table if key.lower() == part.lower()), part)
        if depth == len(parts) - 1:
            table[part] = value
        else:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise CaseError(f"{part} is a value, not a table; set it whole", dotted)


def same_name(first: str, second: str) -> bool:
    """Whether two names are equal, however their accents are encoded."""
    return unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
