"""Reads or makes a mesh in a process of its own, so that crashes, options and memory stay there.

The child takes its task from a folder and leaves a mesh or an error there. Before it meshes, it
prints the number of cells that it expects and waits for permission to go on.
"""

import errno
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from femaxwell.mesh.formats.raw import EXPECTS, RawMesh
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.subprocesses import child_command, child_environment

# Is told the likely number of cells and their dimension before they are made. It may raise.
Admit = Callable[[float, int], None]
# The child's exit status when it cannot write its answer.
NO_ROOM = 3


class Crash(CaseError):
    """The child died without an answer."""


def run_apart(task: Callable[[], RawMesh], admit: Admit) -> RawMesh:
    """Run a task, which must be picklable, in a child process, and return its mesh."""
    try:
        return _run_in_folder(task, admit)
    except OSError as error:
        raise CaseError(
            f"cannot be read or meshed, for want of a temporary folder ({error.strerror}); set "
            "TMPDIR to a folder that has room"
        ) from None


def _run_in_folder(task: Callable[[], RawMesh], admit: Admit) -> RawMesh:
    environment = child_environment()
    # A clone need not be installed.
    places = [environment.get("PYTHONPATH"), str(Path(__file__).parents[2])]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, places))
    with tempfile.TemporaryDirectory(prefix="femaxwell-") as name:
        Path(name, "task").write_bytes(pickle.dumps(task))
        with subprocess.Popen(
            child_command(Path(__file__), name),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
        ) as process:
            assert process.stdin is not None and process.stdout is not None
            for line in process.stdout:
                if line.startswith(EXPECTS.encode()):
                    admit(float(line.split()[-2]), int(line.split()[-1]))
                    process.stdin.write(b"go\n")
                    process.stdin.flush()
        if process.returncode == NO_ROOM:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if process.returncode not in (0, 1):
            raise Crash("made the mesher or reader crash; open it in gmsh or ParaView to see why")
        if not Path(name, "answer").exists():
            raise CaseError(
                "made gmsh stop without a mesh; remove any Exit command, or open it in gmsh to see "
                "why"
            )
        answer = pickle.loads(Path(name, "answer").read_bytes())
    if isinstance(answer, CaseError):
        raise answer
    return answer


def attempt(task: Callable[[], RawMesh]) -> RawMesh | CaseError:
    try:
        return task()
    except CaseError as error:
        return error
    except Exception as error:  # what a damaged file makes a library raise has no bounds
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        return CaseError(f"is damaged, or not what its suffix says ({reason}); export it again")


def main(folder: Path) -> None:
    # The task's own scratch files then go when this folder does, even after a crash.
    tempfile.tempdir = str(folder)
    task = pickle.loads((folder / "task").read_bytes())
    answer = pickle.dumps(attempt(task))
    try:
        (folder / "answer").write_bytes(answer)
    except OSError:
        sys.exit(NO_ROOM)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
