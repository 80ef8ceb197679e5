"""A result folder: which files are ours, and who may write them."""

import errno
import fcntl
import filecmp
import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO

import numpy as np
import tomli_w

from femaxwell.case import Case
from femaxwell.case.model import as_tables, as_toml, material_tables, process_tables
from femaxwell.case.objects import PythonObject
from femaxwell.mesh import keeping
from femaxwell.mesh.archive import write_meshes
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import option
from femaxwell.storage.files import PARTIAL, atomically, write_text, writing

CASE_MARK = "# Written by femaxwell"
_LOCK = ".femaxwell.lock"
# A study that is to replace a result works in this folder within it.
_NEXT = "next-study"
# A finished result is written to this one, and then takes the old one's place.
_DRAFT = ".femaxwell.draft"
_INPUTS = r"case\.(toml|mesh\.npz|normals-\d+\.npy|material-\d+\.(yml|csv))"
_OWN_FILES = re.compile(
    rf"({_INPUTS}|(series|spread|spectrum(_stderr|_shares)?|study)\.csv|paths\.npz"
    r"|(summary|study)\.json|study\.tex|study-\d+\.pdf|report\.html|scattering\.s\d+p"
    r"|fields\.pvd|stationary\.vtu|checkpoint(\.previous)?\.npz|fields/step_\d{7,}\.vtu)"
    rf"({re.escape(PARTIAL)})?"
)


class Folder:
    """Used on one rank only."""

    def __init__(self, path: Path, destination: Path | None = None) -> None:
        self.path = path
        # Where the files will stay.
        self.destination = destination or path
        self.case = path / "case.toml"
        self.mesh = self.case.with_suffix(keeping.SUFFIX)
        self.summary = path / "summary.json"
        self.study_summary = path / "study.json"
        self.latex = path / "study.tex"
        self.report = path / "report.html"
        self.index = path / "fields.pvd"
        self.stationary = path / "stationary.vtu"
        self.paths = path / "paths.npz"
        self.checkpoint = path / "checkpoint.npz"
        self.previous_checkpoint = path / "checkpoint.previous.npz"

    @property
    def next_study(self) -> "Folder":
        return Folder(self.path / _NEXT)

    @property
    def draft(self) -> "Folder":
        return Folder(self.path / _DRAFT, self.path)

    def table(self, name: str) -> Path:
        return self.path / f"{name}.csv"

    def figure(self, number: int) -> Path:
        return self.path / f"study-{number}.pdf"

    def touchstone(self, ports: int) -> Path:
        return self.path / f"scattering.s{ports}p"

    def fields(self, step: int) -> Path:
        return self.path / "fields" / f"step_{step:07d}.vtu"

    def own_files(self) -> list[Path]:
        with self._usable():
            files = [*self.path.glob("*"), *self.path.glob("fields/*")]
        return [f for f in files if _OWN_FILES.fullmatch(f.relative_to(self.path).as_posix())]

    def has_our_case(self) -> bool:
        with suppress(OSError), self.case.open("rb") as file:
            return file.read(len(CASE_MARK)) == CASE_MARK.encode()
        return False

    def holds_work(self) -> bool:
        """Whether there is more than a case and its inputs."""
        names = (file.name for file in self.own_files() if file.suffix != PARTIAL)
        return any(not re.fullmatch(_INPUTS, name) for name in names)

    def check_free(self, overwrite: bool, can_resume: bool = True) -> None:
        """Refuse, without writing anything, a folder whose content would be lost."""
        with self._usable():
            nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
            if not nearest.is_dir():
                raise NotADirectoryError(errno.ENOTDIR, f"{nearest} is a file")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            if self.case.exists() and not self.has_our_case():
                raise CaseError(
                    f"{self.case} is your own file, and the run would replace it; "
                    f"{_choose_another()}"
                )
        if not overwrite and any(file.suffix != PARTIAL for file in self.own_files()):
            replace = f"replace the result with {option('overwrite')}"
            cures = f"{replace}, or continue it with {option('resume')}"
            if not can_resume or self.table("spectrum_shares").exists():
                cures = f"or {replace}"
            raise CaseError(f"{self.path} already holds a result; {_choose_another()}, {cures}")

    def check_resumable(self) -> None:
        own = set(self.own_files())
        has_run = own & {self.case, self.checkpoint, self.previous_checkpoint}
        if not has_run or self.table("spectrum_shares") in own:
            raise CaseError(
                f"{self.path} holds no run to resume; check {option('output')}, or start one "
                f"without {option('resume')}"
            )
        self.check_free(overwrite=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Create the folder and keep other runs out. The system frees the lock if we die."""
        with self._usable():
            self.path.mkdir(parents=True, exist_ok=True)
            lock = (self.path / _LOCK).open("a")
        with lock:
            if not _acquire(lock):
                raise CaseError(
                    f"another run is writing to {self.path}; wait for it, or {_choose_another()}"
                )
            yield

    def clear(self, keep: Iterable[Path] = ()) -> None:
        """Remove femaxwell's own files, and no others."""
        # If we die midway, no checkpoint outlives its fields, and the case still marks the rest.
        order = {self.previous_checkpoint: -2, self.checkpoint: -1, self.case: 1}
        for file in sorted(set(self.own_files()) - set(keep), key=lambda f: order.get(f, 0)):
            with writing(file):
                file.unlink()
        with suppress(OSError):
            (self.path / "fields").rmdir()

    def drop_successors(self) -> None:
        """Remove a study or a draft that was to replace this folder's result."""
        if self.next_study.has_our_case():
            self.next_study.remove()
        self.draft.remove()

    def remove(self) -> None:
        """The whole folder, unless it has files of the user's."""
        self.clear()
        with suppress(OSError):
            self.path.rmdir()

    def adopt_draft(self) -> None:
        """Put the draft's files in place of this folder's own. That needs no room on the disk."""
        # The case marks a folder as ours, and the summary marks a result as whole.
        order = {"case.toml": -1, "summary.json": 1, "study.json": 1}
        self.clear(keep=[self.case])
        for file in sorted(self.draft.own_files(), key=lambda file: order.get(file.name, 0)):
            with writing(self.path / file.name):
                file.replace(self.path / file.name)
        self.drop_successors()

    def inputs(self, case: Case, meshes: keeping.Meshes) -> list[Path]:
        """The files that must outlast a clearing, as the case itself may come from them."""
        kept = [self.case, *self._copies(case).values()]
        return [*kept, self.mesh] if meshes.has_read(self.mesh) else kept

    def write_case(self, case: Case, meshes: keeping.Meshes) -> None:
        """The case with all that it takes: its meshes, its tables and its replayed normals."""
        text = f"{CASE_MARK}, with every default filled in. Running it repeats the run.\n\n"
        text += as_toml(case)
        copies = self._copies(case)
        for original, copy in copies.items():
            key = "material" if copy.name.startswith("case.material") else "normals"
            old, new = (tomli_w.dumps({key: name}) for name in (as_tables(original), copy.name))
            text = text.replace(old, new)
        # By its bare name, a kept mesh is still found when the folder has moved.
        kept = self.destination.resolve() / self.mesh.name
        text = text.replace(tomli_w.dumps({"file": str(kept)}), tomli_w.dumps({"file": kept.name}))
        # The case comes first, as it marks a folder that can be resumed.
        write_text(self.case, text)
        if meshes.used:
            with atomically(self.mesh) as partial:
                write_meshes(partial, meshes.used)
        for original, copy in copies.items():
            if isinstance(original, PythonObject):
                with atomically(copy) as partial, partial.open("wb") as file:
                    np.save(file, original.source)
                continue
            with writing(copy):
                is_current = copy.exists() and filecmp.cmp(original, copy, shallow=False)
            if not is_current:
                with atomically(copy) as partial:
                    shutil.copyfile(original, partial)

    def _copies(self, case: Case) -> dict[Path | PythonObject, Path]:
        """Where each file of normals and each table is kept. One that is here already stays."""
        wishes = {t.normals: "normals-{}.npy" for t in process_tables(case).values() if t.normals}
        for file in (table.material for table in material_tables(case).values()):
            if isinstance(file, Path):
                is_yaml = file.suffix.lower() in (".yml", ".yaml")
                wishes[file] = "material-{}." + ("yml" if is_yaml else "csv")
        here = self.destination.resolve()
        names: dict[Path | PythonObject, str] = {
            file: file.name
            for file in wishes
            if isinstance(file, Path) and file.parent == here and _OWN_FILES.fullmatch(file.name)
        }
        for file in (file for file in wishes if file not in names):
            choices = (f"case.{wishes[file].format(n)}" for n in count(1))
            names[file] = next(name for name in choices if name not in names.values())
        return {file: self.path / name for file, name in names.items()}

    @contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CaseError(
                f"cannot write to {self.path} ({error.strerror}); {_choose_another()}"
            ) from None


def _choose_another() -> str:
    return f"choose another folder with {option('output')}"


def _acquire(lock: IO[str]) -> bool:
    """Waits for a second or two, as a run that was just killed takes a moment to let go."""
    for _ in range(20):
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.1)
            continue
        except OSError:
            pass  # some cluster file systems are mounted without locks
        return True
    return False
