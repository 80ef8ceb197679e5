"""Pictures of the fields. They come from another process, as VTK can crash or hang."""

import json
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from femaxwell.runtime.subprocesses import child_command, child_environment

# Seconds, after which the report goes without its pictures.
TIME_LIMIT = 60.0
COLOURS = "inferno"
WORKER = Path(__file__).with_name("slices.py")


class NoPictures(Exception):
    """Why there are none."""


@dataclass(frozen=True)
class Picture:
    png: bytes
    # The value at the bright end of the colours. The dark end is zero.
    highest: float


def draw(views: list[tuple[Path, str]]) -> list[Picture]:
    """Slices through each of these arrays of these files."""
    request = {"colours": COLOURS, "views": [[str(file), name] for file, name in views]}
    try:
        with tempfile.TemporaryDirectory(prefix="femaxwell-") as folder:
            command = child_command(WORKER, json.dumps(request), folder)
            done = _run(command)
            if done.returncode < 0 and shutil.which("xvfb-run"):
                # Debian's VTK draws only on an X screen, and crashes when there is none.
                on_screen = _run(["xvfb-run", "--auto-servernum", *command])
                done = done if on_screen.returncode else on_screen
            if done.returncode < 0:
                raise NoPictures("VTK crashed, as it does where it finds no OpenGL")
            if done.returncode:
                raise NoPictures((done.stderr.strip() or "PyVista failed").splitlines()[-1])
            highest = enumerate(json.loads(Path(folder, "highest.json").read_text()))
            return [Picture(Path(folder, f"{n}.png").read_bytes(), value) for n, value in highest]
    except subprocess.TimeoutExpired:
        raise NoPictures(f"drawing them took more than {TIME_LIMIT:g} s") from None
    except OSError as error:
        raise NoPictures(f"they could not be drawn ({error.strerror})") from None


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        env=child_environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="replace",
        timeout=TIME_LIMIT,
    )
