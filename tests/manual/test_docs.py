"""Every sample in the manual runs, every make target that it names exists, and its links resolve.

A page's `toml`, `python` and `sh` blocks are taken in order, in one scratch folder. Its Python
blocks share their names. Of shell lines, those that start with femaxwell or mpirun are run.
"""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import support
from support import ROOT
from support.commands import command
from support.pages import BLOCK, blocks

import femaxwell as fm

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
LONG_PAGES = ("studies", "resuming")
MINIMAL = {"mesh": {"box": [1, 1, 1], "cells": [3, 3, 3]}, "time": {"step": 0.05, "end": 0.5}}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def commands(code):
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines())
    return [words for words in lines if words]


def check_toml(code):
    fm.Case(**MINIMAL | tomllib.loads(code))
    if name := re.fullmatch(r"# (\S+\.toml)", code.partition("\n")[0]):
        Path(name[1]).write_text(code, encoding="utf-8")


def run_command(words):
    program = Path(words[0]).name
    if program == "femaxwell":
        if words[1:] in (["init"], ["init", "case.toml"]):
            Path("case.toml").unlink()
        status, _, stderr = command(*words[1:])
        assert status == 0, f"{shlex.join(words)}: {stderr}"
    elif program == "mpirun":
        _, flag, ranks, launched, *arguments = words
        assert flag == "-n", "write mpirun -n N"
        launch = {"femaxwell": support.femaxwell, "python": support.python}[Path(launched).name]
        launch(*arguments, ranks=min(int(ranks), 2))


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.stem in LONG_PAGES)) for p in PAGES],
)
def test_samples_run(page, tmp_path, monkeypatch):
    for folder in ("demos", "meshes"):
        if (ROOT / folder).exists():
            shutil.copytree(ROOT / folder, tmp_path / folder)
    support.write_case(
        tmp_path / "case.toml", ensemble={"samples": 4}, probes={"centre": [0.5, 0.5, 0.5]}
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for kind, code in blocks(page):
        assert kind, f"name the language of the block that starts {code[:40]!r}"
        if kind == "toml":
            check_toml(code)
        elif kind == "python":
            if name := re.fullmatch(r"# (\S+\.py)", code.partition("\n")[0]):
                Path(name[1]).write_text(code, encoding="utf-8")
            exec(compile(code, page.name, "exec"), names)
        elif kind == "sh":
            for words in commands(code):
                run_command(words)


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


def test_the_page_on_extending_quotes_the_code_as_it_is():
    key, module = (
        code for kind, code in blocks(ROOT / "docs/how-to/extending.md") if kind == "text"
    )
    assert key in (ROOT / "femaxwell/case/monitors.py").read_text("utf-8")
    assert module == (ROOT / "femaxwell/monitors/energy_in.py").read_text("utf-8")
