"""A message advises flags on the command line, and arguments in Python."""

import ast
import re

import pytest
from support import ROOT, write_case
from support.commands import command

import femaxwell as fm

# What these say is reached only through the command, or names both ways.
OF_THE_COMMAND = (
    *("cli.py", "case/reading.py", "analyses/studies/", "report/"),
    *("storage/saved_run.py", "storage/saved_spectra.py"),
)


@pytest.mark.parametrize(
    ("function", "folder", "flag", "advice"),
    [
        ("run", "taken", "", ["overwrite", "resume"]),
        ("spectrum", "taken", "", ["overwrite"]),
        ("run", "empty", "resume", ["resume"]),
    ],
)
def test_each_way_in_is_advised_in_its_own_words(function, folder, flag, advice, tmp_path):
    tables = {"noise": {"additive": {"E": [1, 0, 0]}}, "statistics": {"frequencies": [1]}}
    file = write_case(tmp_path / "case.toml", **tables, probes={"p": [0.5, 0.5, 0.5]})
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/series.csv").touch()
    flags = [flag] * bool(flag)
    stderr = command(function, file, "-o", tmp_path / folder, *(f"--{f}" for f in flags))[2]
    with pytest.raises(fm.CaseError) as refusal:
        getattr(fm, function)(
            fm.Case.from_file(file), tmp_path / folder, **dict.fromkeys(flags, True)
        )
    assert re.findall(r" --(\w+)", stderr) == advice and " -o" in stderr
    assert re.findall(r"(\w+)=True", str(refusal.value)) == advice
    assert "argument output" in str(refusal.value) and " -" not in str(refusal.value)


def test_no_message_that_python_can_reach_spells_a_flag():
    found = []
    for path in (ROOT / "femaxwell").rglob("*.py"):
        if not path.relative_to(ROOT / "femaxwell").as_posix().startswith(OF_THE_COMMAND):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
            texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
            flags = r"--(resume|overwrite|verify|set)| -o\b|`femaxwell (run|spectrum|check)"
            found += [(path.name, text) for text in texts if re.search(flags, str(text))]
    assert not found
