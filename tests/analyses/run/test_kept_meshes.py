"""A result keeps its mesh: it resumes and repeats on it anywhere, unless the geometry changed."""

import shutil

from mpi4py import MPI

import numpy as np
import pytest
from support import small_case, write_case
from support.interruptions import assert_same_run, contents
from support.meshing import RING, session, write_geo

import femaxwell as fm
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.api.studies import run_study
from femaxwell.mesh.sources import Sources

BRIEF = {"time": {"step": 0.05, "end": 0.1}, "output": {"fields_every": 0}}
SCRIPTS = {
    "main.geo": 'SetFactory("OpenCASCADE");\nInclude StrCat("parts/", "sizes.par");\n'
    'Include "parts/body.geo";\nPrintf("%g", Cpu) > "times.txt";\n',
    "parts/sizes.par": "h = 2;\n",
    "parts/body.geo": 'v() = ShapeFromFile("cube.brep"); MeshSize{ PointsOf{ Volume{:}; } } = h;\n'
    'Physical Volume("all // of it") = {v()};\n',
}


@pytest.fixture(autouse=True, scope="module")
def no_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
        yield


def forbid_meshing(monkeypatch):
    def refuse(*_):
        raise fm.CaseError("is not to be meshed again")

    monkeypatch.setattr("femaxwell.mesh.loading.run_apart", refuse)


def run(case, folder, end=0.2, **options):
    return fm.run(fm.Case.from_file(case, {"time.end": end}), folder, **options)


def write_cube(path, height=1.0):
    with session() as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, height)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))


@pytest.fixture(scope="module")
def original(tmp_path_factory, no_report):
    project = tmp_path_factory.mktemp("original") / "project"
    (project / "parts").mkdir(parents=True)
    for name, text in SCRIPTS.items():
        write_geo(project / name, text)
    write_cube(project / "parts/cube.brep")
    write_case(project / "mine.toml", **BRIEF, mesh={"file": "main.geo"})
    run(project / "mine.toml", project / "run", end=0.1)
    return project.rename(project.with_name("moved"))


@pytest.fixture
def project(original, tmp_path):
    """A case in several files with a short run, no longer where that run began."""
    return shutil.copytree(original, tmp_path / "project")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_an_untangled_mesh_is_resumed_and_its_folder_is_whole(tmp_path):
    (home := tmp_path / "home").mkdir()
    write_geo(home / "ring.geo", RING)
    np.save(home / "xi.npy", np.random.default_rng(0).normal(size=(1, 4, 1)))
    noise = {"additive": {"E": [1, 0, 0], "modes": 1, "normals": "xi.npy"}}
    mesh = {"file": "ring.geo", "size": 0.8, "order": 2}
    case = write_case(home / "ring.toml", **BRIEF, mesh=mesh, noise=noise)
    run(case, home / "run", end=0.1)
    run(case, home / "run", end=0.15, resume=True)

    away = shutil.move(home / "run", tmp_path / "away")
    shutil.rmtree(home)
    run(away / "case.toml", away, resume=True)
    run(away / "case.toml", tmp_path / "repeated")
    assert_same_run(away, tmp_path / "repeated")
    run(away / "case.toml", away, overwrite=True)
    assert_same_run(away, tmp_path / "repeated")


def test_comments_line_ends_and_printed_files_are_no_change(project, monkeypatch, caplog):
    forbid_meshing(monkeypatch)
    edit(project / "main.geo", ";\n", " ; // a remark\r\n/* and\nanother */")
    (project / "times.txt").write_text("later")
    assert run(project / "mine.toml", project / "run", resume=True).summary["steps"] == 4
    assert "geometry" not in caplog.text


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("main.geo", lambda path: edit(path, "Printf", "Mesh.MeshSizeMax = 0.5; Printf")),
        ("parts/sizes.par", lambda path: edit(path, "2", "0.5")),
        ("parts/body.geo", lambda path: edit(path, "// of it", "// of that")),
        ("parts/cube.brep", lambda path: write_cube(path, 1.01)),
        ("main.geo.opt", lambda path: path.write_text("Mesh.MeshSizeMax = 0.5;\n")),
    ],
)
def test_a_change_in_any_file_of_the_geometry_is_refused_by_name(name, change, project):
    change(project / name)
    before = contents(project / "run")
    with pytest.raises(fm.CaseError, match=f"mesh changed: there are changes in \\S*{name}\\. "):
        run(project / "mine.toml", project / "run", resume=True)
    assert contents(project / "run") == before


def test_a_change_that_gives_the_same_mesh_is_taken(project):
    edit(project / "parts/sizes.par", "2", "1 + 1")
    assert run(project / "mine.toml", project / "run", resume=True).summary["steps"] == 4


@pytest.mark.parametrize(
    ("script", "found", "is_complete"),
    [
        ('Include "solid.inc";', {"solid.inc", "a.step"}, True),
        ('Field[1].FileName = "sizes.bin"; Save "a.step";', {"sizes.bin"}, True),
        ('v() = ShapeFromFile(Sprintf("%g.step", 1));', set(), False),
        ('Include StrCat("solid", ".inc");', set(), False),
    ],
)
def test_sources_are_found_or_known_to_be_unknown_without_a_log(
    script, found, is_complete, tmp_path
):
    for name in ("a.step", "sizes.bin"):
        (tmp_path / name).write_text("data")
    write_geo(tmp_path / "solid.inc", 'name = "a.step"; v() = ShapeFromFile(name);')
    sources = Sources.of_script(write_geo(tmp_path / "main.geo", script), log=[])
    assert {file.name for file in sources.digests} == {"main.geo", "main.geo.opt", *found}
    assert sources.is_complete == is_complete


def test_a_script_that_reads_the_environment_is_meshed_again(tmp_path, monkeypatch):
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, StrLen(GetEnv("HEIGHT"))};\n'
    case = small_case(**BRIEF, mesh={"file": write_geo(tmp_path / "a.geo", script), "size": 2})
    monkeypatch.setenv("HEIGHT", "I")
    fm.run(case, tmp_path / "run")
    monkeypatch.setenv("HEIGHT", "II")
    with pytest.raises(fm.CaseError, match=r"a\.geo gives another one"):
        fm.run(case, tmp_path / "run", resume=True)


def test_the_folders_own_case_stands_for_its_mesh_and_says_so(project, monkeypatch, caplog):
    forbid_meshing(monkeypatch)
    folder = project / "run"
    run(project / "mine.toml", folder, end=0.15, resume=True)
    edit(project / "parts/sizes.par", "2", "0.5")
    run(folder / "case.toml", folder, resume=True)
    assert "sizes.par, which play no part" in caplog.text
    with pytest.raises(fm.CaseError, match="not to be meshed again"):
        fm.run(fm.Case.from_file(folder / "case.toml", {"mesh.size": 0.5}))


def test_a_study_does_not_mix_a_kept_mesh_with_a_changed_geometry(tmp_path):
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};\n'
    geo = write_geo(tmp_path / "a.geo", script)
    fm.run(small_case(**BRIEF, mesh={"file": geo, "size": 2}), tmp_path / "run")
    edit(geo, "1};", "1.1};")
    request = StudyRequest(fm.Case.from_file(tmp_path / "run/case.toml"), MPI.COMM_WORLD, "1,4,6")
    with pytest.raises(fm.CaseError, match=r"changes in .*a\.geo .* another geometry"):
        run_study("space", request)


def test_a_missing_script_is_named_and_another_is_not_taken_for_it(project, caplog):
    (project / "main.geo").unlink()
    run(project / "mine.toml", project / "run", resume=True)
    assert "main.geo, a change of the geometry would not show" in caplog.text
    edit(project / "mine.toml", "main.geo", "other.geo")
    with pytest.raises(fm.CaseError, match=r"other\.geo cannot be read"):
        run(project / "mine.toml", project / "run", resume=True)


def test_a_damaged_mesh_is_named_and_can_be_made_again(project):
    kept = project / "run/case.mesh.npz"
    good = kept.read_bytes()
    at = good.index(b"0/points.npy") + 200
    for damaged in (b"", good[:-30], good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]):
        kept.write_bytes(damaged)
        with pytest.raises(fm.CaseError, match=r"case\.mesh\.npz is damaged .* remove it"):
            run(project / "mine.toml", project / "run", resume=True)
    kept.unlink()
    run(project / "mine.toml", project / "run", resume=True)
    assert kept.exists()


def test_a_new_run_in_the_folder_leaves_no_old_mesh(project):
    fm.run(small_case(**BRIEF), project / "run", overwrite=True)
    assert not (project / "run/case.mesh.npz").exists()


def test_a_dolfinx_mesh_is_kept_with_its_tags(tmp_path):
    from dolfinx import mesh

    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1)
    tags = mesh.meshtags(cube, 3, mesh.locate_entities(cube, 3, lambda x: x[0] > 0.49), 7)
    tables = BRIEF | {"mesh": None, "regions": {7: {"permittivity": 4}}}
    fm.run(small_case(**tables), tmp_path / "run", mesh=cube, cell_tags=tags)
    run(tmp_path / "run/case.toml", tmp_path / "run", resume=True)
    longer = small_case(**tables | {"time": {"step": 0.05, "end": 0.2}})
    fm.run(longer, tmp_path / "whole", mesh=cube, cell_tags=tags)
    assert_same_run(tmp_path / "run", tmp_path / "whole")
