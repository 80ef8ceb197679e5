"""Every sample in the manual runs and prints what is quoted, and all that a page names exists.

A page's `toml`, `geo`, `python` and `sh` blocks are taken in order, in one scratch folder. A block
whose first line is a comment with a file's name is saved as that file. Python blocks share their
names. Of shell lines, those that start with femaxwell or mpirun are run.

A `text` block quotes what the last `python` or `sh` block printed. Its lines must come in order,
but others may be left out, and … stands for any text, such as a timing. Spacing does not count.
A whole number must be equal, and any other within one unit of its last digit. A comment such as
<!-- within 5% --> on the line above the block loosens both.
"""

import io
import re
import runpy
import shlex
import shutil
import tomllib
from contextlib import redirect_stdout
from decimal import Decimal
from pathlib import Path
from unittest import mock

import pytest
import support
from support import ROOT
from support.commands import command
from support.pages import BLOCK, blocks

import femaxwell as fm
from femaxwell.report import pictures

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# Its blocks are files of the package, which test_recipes.py tries.
RECIPES = DOCS / "how-to/extending.md"
SLOW = [DOCS / f"tutorials/{name}.md" for name in ("resonances", "glow", "load", "gap")]
MINIMAL = {"mesh": {"box": [1, 1, 1], "cells": [3, 3, 3]}, "time": {"step": 0.05, "end": 0.5}}
NUMBER = r"(?<![\w.])([-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(?![.,]?\d)"


def name_of(page):
    return page.relative_to(ROOT).as_posix()


each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def commands(code):
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines())
    return [words for words in lines if words]


def run_command(words):
    """What it printed."""
    program = Path(words[0]).name
    if program == "femaxwell":
        if words[1:] in (["init"], ["init", "case.toml"]):
            Path("case.toml").unlink()
        status, stdout, stderr = command(*words[1:])
        assert status == 0, f"{shlex.join(words)}: {stderr}"
        return stdout + stderr
    if program == "mpirun":
        _, flag, ranks, launched, *arguments = words
        assert flag == "-n", "write mpirun -n N"
        launch = {"femaxwell": support.femaxwell, "python": support.python}[Path(launched).name]
        done = launch(*arguments, ranks=min(int(ranks), 2))
        return done.stdout + done.stderr
    return ""


def agrees(quoted, printed, share):
    quoted, printed = (Decimal(text.replace(",", "")) for text in (quoted, printed))
    last_digit = quoted.as_tuple().exponent
    unit = Decimal(1).scaleb(last_digit) if last_digit else 0
    return abs(printed - quoted) <= max(unit, share * float(abs(quoted)))


def first_misquoted(quote, printed, share=0):
    """The first line of the quote that was not printed, or None."""
    printed, start = " ".join(printed.split()), 0
    for line in filter(str.strip, quote.splitlines()):
        parts = re.split(NUMBER, " ".join(line.split()))
        pattern = NUMBER.join(re.escape(words).replace("…", ".*?") for words in parts[::2])
        for match in re.compile(pattern).finditer(printed, start):
            if all(agrees(*pair, share) for pair in zip(parts[1::2], match.groups(), strict=True)):
                start = match.end()
                break
        else:
            return line
    return None


def tolerances(page):
    """For each block, the share by which its numbers may be off."""
    text = page.read_text("utf-8")
    for block in BLOCK.finditer(text):
        stated = re.search(r"<!-- within ([\d.]+)%.*-->\n\Z", text[: block.start()])
        yield float(stated[1]) / 100 if stated else 0


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """The files that the manual takes a reader to have."""
    for folder in ("demos", "meshes"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    support.write_case(
        tmp_path / "case.toml",
        ensemble={"samples": 4},
        probes={"centre": [0.5, 0.5, 0.5]},
        solver=None,
    )
    o, x, y, z = (f"vertex {corner}\n" for corner in ("0 0 0", "2 0 0", "0 2 0", "0 0 2"))
    faces = (o + y + x, o + x + z, o + z + y, x + y + z)
    facets = "".join(f"facet normal 0 0 0\nouter loop\n{f}endloop\nendfacet\n" for f in faces)
    (tmp_path / "part.stl").write_text(f"solid part\n{facets}endsolid part\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    # A report's slices take seconds to draw, and have tests of their own.
    monkeypatch.setattr(pictures, "draw", mock.Mock(side_effect=pictures.NoPictures("skipped")))


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] * (p in SLOW)) for p in PAGES if p != RECIPES],
    ids=name_of,
)
def test_samples_run(page, readers_folder):
    names, printed = {"__name__": "__main__"}, ""
    for (kind, code), share in zip(blocks(page), tolerances(page), strict=True):
        assert kind, f"name the language of the block that starts {code[:40]!r}"
        if name := re.fullmatch(r"(?:#|//) (\S+\.(?:toml|py|geo))", code.partition("\n")[0]):
            Path(name[1]).write_text(code, encoding="utf-8")
        if kind == "toml":
            fm.Case(**MINIMAL | tomllib.loads(code))
        elif kind == "python":
            with redirect_stdout(io.StringIO()) as stdout:
                exec(compile(code, page.name, "exec"), names)
            printed = stdout.getvalue()
        elif kind == "sh":
            printed = "".join(map(run_command, commands(code)))
        elif kind == "text":
            line = first_misquoted(code, printed, share)
            assert line is None, f"{line!r} is not in what was printed:\n{printed}"


@pytest.mark.parametrize(
    ("quote", "share", "holds"),
    [
        ("energy 0.259 ±\n0.053", 0, True),
        ("mesh 1,162 cells\ncost … to step", 0, True),
        ("energy 0.256", 0, False),
        ("energy 0.256", 0.01, True),
        ("energy -0.258", 0, False),
        ("mesh 1,163 cells", 0, False),
        ("162 cells", 0, False),
        ("power 0.258", 0, False),
        ("energy 0.258\nmesh 1,162 cells", 0, False),
        ("2.01e-21 W", 0, True),
        ("2.01e-22 W", 0, False),
    ],
)
def test_a_misquoted_output_is_found(quote, share, holds):
    printed = "mesh    1,162 cells\nenergy  0.258 ± 0.053\n2.02e-21 W\ncost    1.5 s to step\n"
    assert (first_misquoted(quote, printed, share) is None) == holds


@each_page
def test_make_targets_exist(page):
    targets = set(re.findall(r"^([\w-]+):(?!=)", (ROOT / "Makefile").read_text(), re.MULTILINE))
    lines = [words for kind, code in blocks(page) if kind == "sh" for words in commands(code)]
    lines += map(str.split, re.findall(r"`(make [^`]+)`", prose(page)))
    named = {word for words in lines if words[0] == "make" for word in words[1:] if "=" not in word}
    assert named <= targets


def test_the_case_reference_is_current():
    script = runpy.run_path(str(ROOT / "scripts" / "case_reference.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run scripts/case_reference.py"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_resolve(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub("`[^`\n]*`", "", prose(page))):
        if not re.match(r"\w+:", link):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    listed = {DOCS / path for path in re.findall(r"\]\(([^)#]+)", prose(index))}
    assert set(DOCS.rglob("*.md")) - listed == {index}


def test_the_tests_that_validation_names_exist():
    named = re.findall(r"`(tests/[^`]*)`", prose(DOCS / "validation.md"))
    assert named
    for test in named:
        file, _, name = test.partition("::")
        assert f"\ndef {name}(" in (ROOT / file).read_text("utf-8"), test
