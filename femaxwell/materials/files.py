"""A material's file: its text, its format, and its name in a refusal."""

import re
from functools import lru_cache
from pathlib import Path

from femaxwell.case.reading import MAX_BYTES, as_text, read_capped
from femaxwell.materials.constants import OpticalConstants
from femaxwell.materials.spreadsheet import read_columns
from femaxwell.runtime.errors import CaseError

_WANTED = "give a .yml file of refractiveindex.info, or a .csv table of µm, n and k"


def read_table(path: Path) -> OpticalConstants:
    try:
        if path.exists() and not path.is_file():
            raise CaseError(f"{path} is {'a folder' if path.is_dir() else 'no file'}; {_WANTED}")
        content = read_capped(path)
    except OSError as error:
        raise CaseError(
            f"{path} cannot be read ({error.strerror}); check the path, which starts from the "
            "case file's folder"
        ) from None
    try:
        return _parsed(path.name, content)
    except CaseError as error:
        comma = "," * error.problem.startswith("line")
        raise CaseError(f"{path.name}{comma} {error.problem}") from None


@lru_cache(maxsize=16)
def _parsed(name: str, content: bytes) -> OpticalConstants:
    if len(content) > MAX_BYTES:
        raise CaseError(f"is larger than {MAX_BYTES >> 20} MB; keep a few thousand of its rows")
    text = as_text(content)
    if re.search("[\udc80-\udcff]", text):
        # A spreadsheet on Windows writes the µ of µm in its own code page.
        text = text.encode(errors="surrogateescape").decode("cp1252", "replace").removeprefix("ï»¿")
    if re.search("[\x00-\x08\x0e-\x1f]", text):
        raise CaseError(f"is not text; {_WANTED}, which a spreadsheet can save")
    if re.match(r"\s*<(!doctype|html)", text, re.IGNORECASE):
        raise CaseError(f"is a web page, and not the file that it shows; {_WANTED}")
    if name.lower().endswith((".yml", ".yaml")) or re.search(
        r"^DATA:\s*- *type", text, re.MULTILINE
    ):
        from femaxwell.materials.database import read_record

        return read_record(name, text)
    return read_columns(name, text)
