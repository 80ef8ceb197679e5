"""Scripts are run as they are written, and with the case's parameters."""

import pytest
from support import small_case, write_case
from support.commands import command
from support.meshing import TIME, load, volume, write_geo

import femaxwell as fm
from femaxwell.mesh.scripts import BREAK, with_line_ends

OCC = 'SetFactory("OpenCASCADE");\n'
SLAB = "Box(1) = {0, 0, 0, 1, 1, gap};\n"


def write_all(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / next(iter(files))


def test_every_script_is_read_to_its_end_wherever_it_is(tmp_path):
    """Each file doubles the height in a way that gmsh alone would miss."""
    files = {
        "model/main.geo": (
            f'\ufeff{OCC}gap = 1;\r\nInclude "../shared/a.inc"; gap *= 2;\r\nMerge "mac.geo";\n'
            f'Include "{tmp_path}/far.geo";\nInclude StrCat("wi", "de.geo");\n'
            f'For i In {{1:2}} gap *= 2; EndFor\nPrintf("1") > Sprintf("%g.txt", 1);\n{SLAB[:-1]}'
            " Dilate{{0, 0, 0}, {1, 1, 1 / 32}}{ Volume{1}; } Mesh.MeshSizeMax = 9;"
        ),
        "shared/a.inc": "x = 1; gap *= 2; // no line end",
        "model/mac.geo": "// old line ends\rgap *= 2;\r",
        "far.geo": "If (0)\n  gap = 0;\nEndIf gap *= 2;",
        "model/wide.geo": "x = 2; gap *= 2;".encode("utf-16"),
    }
    path = write_all(tmp_path, files)
    data, warnings = load(path, size=9)
    assert volume(data) == pytest.approx(2**7 / 32) and not warnings
    sources = {file.resolve() for file in data.sources.digests}
    assert sources == {tmp_path / n for n in [*files, "model/main.geo.opt"]}
    assert (tmp_path / "model/1.txt").is_file() and not data.sources.changed()
    assert path.read_bytes() == files["model/main.geo"].encode()


def test_an_error_names_the_users_own_file_and_line(tmp_path):
    path = write_geo(tmp_path / "m.geo", "For i In {1:2} a = i; EndFor\nb = c;\na = 1;")
    with pytest.raises(fm.CaseError, match=f"'{path}', line 2"):
        load(path)


def test_only_the_line_ends_that_gmsh_needs_are_added():
    plain = b'Merge "a.stl"; a = 1; // For\nIf (a) b = "Call f; c"; EndIf\nFor i In {1:2}\nEndFor\n'
    assert with_line_ends(plain) == plain
    mended = with_line_ends(b"Macro f a = 1; Return Call f; b = a;")
    assert mended.split(BREAK) == [b"Macro f", b" a = 1; Return", b" Call f;", b" b = a;\n"]


def test_a_parameter_takes_effect_however_the_script_defines_it(tmp_path):
    files = {
        "m.geo": OCC
        + """
        DefineConstant[ a = {1, Min 0, Max 9, Name "A"} ];
        b = DefineNumber[1, Choices{1, 2},
                         Name "B"];
        If (!Exists(c)) c = 1; EndIf
        Include "parts/more.geo";
        gap = 1; Gap = 1;
        gap = gap / 10;
        If (a < 0) a = 0; EndIf
        Box(1) = {0, 0, 0, a * b / 6, c * d / 35, e * gap * Gap / 100};
        Transfinite Curve{1} = n Using Progression 1;
        """,
        "parts/more.geo": "\ufeffd = 1;",
    }
    values = {"a": 2, "b": 3, "c": 5, "d": 7, "e": 11, "gap": 13, "Gap": 17, "n": 2}
    data, warnings = load(write_all(tmp_path, files), size=9, parameters=values)
    assert volume(data) == pytest.approx(11 * 1.3 * 17 / 100) and not warnings


@pytest.mark.parametrize(
    ("script", "name", "words"),
    [
        ("// Gap\n", "Gap", "does not use this name; did you mean 'gap'"),
        ("gap = 1; spare = 2;\n", "spare", "sets it but does not use it"),
        ("DefineConstant[ gap = 1 ];\ngap = 2;\n", "gap", r"line 3 of m\.geo would overwrite"),
        ("For i In {1:2}\ngap = i;\nEndFor\n", "gap", r"line 3 of m\.geo would overwrite"),
        (f"Delete All;\n{OCC}DefineConstant[ gap = 1 ];\n", "gap", "loses this value"),
        ("gap = Pi;\n", "Pi", "gmsh's own words"),
    ],
    ids=["misspelt", "unused", "overwritten", "loop", "deleted", "keyword"],
)
def test_a_parameter_that_would_change_nothing_is_refused(tmp_path, script, name, words):
    path = write_geo(tmp_path / "m.geo", OCC + script + SLAB)
    with pytest.raises(fm.CaseError, match=words) as refusal:
        load(path, parameters={name: 0.5})
    assert refusal.value.key == f"mesh.parameters.{name}"


@pytest.mark.parametrize(
    ("mesh", "words"),
    [
        ({"box": [1, 1, 1], "size": 1}, r"is for a \.geo file"),
        ({"file": "a.msh"}, r"is for a \.geo file"),
        ({"file": "a.step", "size": 1}, r"is for a \.geo file"),
        ({"file": "a.geo", "parameters": {"a b": 1}}, "cannot be a variable"),
        ({"file": "a.geo", "parameters": {"gap": "1"}}, "must be a number"),
    ],
)
def test_parameters_are_numbers_for_a_script(mesh, words):
    with pytest.raises(fm.CaseError, match=rf"mesh\.parameters.*{words}"):
        fm.Case(mesh={"parameters": {"gap": 1}} | mesh, time=TIME)


def test_a_parameters_name_keeps_its_case_and_an_empty_table_is_none(tmp_path):
    path = write_case(tmp_path / "c.toml", mesh={"file": "a.geo", "parameters": {"r": 1}})
    assert fm.Case.from_file(path, {"MESH.Parameters.R": 2}).mesh.parameters == {"r": 1, "R": 2}
    assert fm.Case.from_file(path, {"mesh.parameters.r": None}).mesh.parameters is None


@pytest.mark.slow
def test_a_run_keeps_its_parameters_and_its_comparison(tmp_path):
    geo = write_geo(tmp_path / "m.geo", f"{OCC}gap = 1;\n{SLAB}")
    mesh = {"file": geo, "size": 2, "parameters": {"gap": 0.5}}
    fm.run(small_case(mesh=mesh, time=TIME), tmp_path / "run")
    stored = tmp_path / "run/case.toml"
    assert "0.25 in the mesh" in command("check", stored, "--set", "mesh.parameters.gap=0.25")[1]
    other = small_case(mesh=mesh | {"parameters": {"gap": 0.6}}, time=TIME)
    with pytest.raises(fm.CaseError, match=r"mesh\.parameters\.gap was 0\.5 and is 0\.6"):
        fm.run(other, tmp_path / "run", resume=True)
    geo.unlink()
    assert "0.5 in the mesh and 0.5 in the geometry" in command("check", stored)[1]
    longer = fm.Case.from_file(stored, {"time.end": 0.3})
    assert fm.run(longer, tmp_path / "run", resume=True).summary["steps"] == 3
