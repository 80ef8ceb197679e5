"""A cache or a home that cannot be used costs time, and at worst earns advice."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import support

import femaxwell as fm

ENERGY = "import femaxwell as m; print(m.run(m.Case.from_file('case.toml')).series['energy'][-1])"
FULL, NOEXEC = "size=16k", "noexec"


@pytest.fixture(autouse=True)
def case_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return support.write_case(tmp_path / "case.toml")


def launch(prefix, arguments, environment):
    """Python in new namespaces, where it can mount, or where even root must heed permissions."""
    prefix = list(map(str, prefix))
    if not shutil.which(prefix[0]) or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("this system does not let a process make namespaces of its own")
    return subprocess.run(
        [*prefix, sys.executable, *arguments],
        env=support.ENVIRONMENT | {name: str(value) for name, value in environment.items()},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=240,
    )


def on_a_disk(options, names, *arguments):
    """Python with these variables naming a disk that is mounted with these options."""
    disk = Path("disk").absolute()
    disk.mkdir()
    mount = f'mount -t tmpfs -o {options} none disk && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    return launch(prefix, arguments, dict.fromkeys(names, disk))


def assert_ran(done):
    assert done.returncode == 0 and "error" not in done.stderr, done.stderr
    expected = fm.run(fm.Case.from_file("case.toml")).series["energy"][-1]
    assert float(done.stdout) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("options", [FULL, NOEXEC])
@pytest.mark.slow
def test_an_unfit_cache_gives_way_to_a_temporary_folder(options):
    assert_ran(on_a_disk(options, ["XDG_CACHE_HOME"], "-c", ENERGY))


def test_with_no_place_for_compiled_code_the_message_names_the_variables():
    done = on_a_disk(NOEXEC, ["XDG_CACHE_HOME", "TMPDIR"], "-m", "femaxwell", "run", "case.toml")
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    assert all(word in done.stderr for word in ("noexec", "XDG_CACHE_HOME", "TMPDIR"))
    assert not Path("results").exists()


def test_a_full_temporary_folder_is_named_when_a_mesh_has_no_room():
    mesh = "--set=mesh={box=[1,1,1],size=0.15}"
    done = on_a_disk(FULL, ["TMPDIR"], "-m", "femaxwell", "check", "case.toml", mesh)
    assert done.returncode == 2 and "set TMPDIR" in done.stderr, done.stderr


@pytest.mark.parametrize(("prefix", "home"), [(["env"], os.devnull), (["unshare", "-U"], "locked")])
def test_a_home_that_cannot_be_entered_is_not_needed(prefix, home, tmp_path, request):
    (tmp_path / "locked").mkdir(mode=0)
    request.addfinalizer((tmp_path / "locked").rmdir)
    # The usual cache saves compiling again.
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    assert_ran(launch(prefix, ["-c", ENERGY], {"HOME": tmp_path / home, "XDG_CACHE_HOME": cache}))


def test_missing_headers_on_one_rank_name_the_package(tmp_path):
    compiler = tmp_path / "cc"
    compiler.write_text(
        '#!/bin/sh\ncase "$*" in *libffcx*) set -- -include absent/Python.h "$@" ;; esac\n'
        'exec cc "$@"\n'
    )
    compiler.chmod(0o755)
    environment = {"CC": str(compiler), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    arguments = ("run", "case.toml", "--set=solver.operator=assembled")
    stderr = support.femaxwell(*arguments, env=environment, status=2).stderr
    assert "Python.h" in stderr and "python3-dev" in stderr and len(stderr.splitlines()) == 1
