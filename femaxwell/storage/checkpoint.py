"""The checkpoint file: a ZIP of NumPy arrays, each with a checksum, and a JSON header.

It knows nothing of ranks or batches: cells are in their global order, with an entry a sample.
"""

import json
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import option
from femaxwell.storage.files import atomically
from femaxwell.storage.folder import Folder

FORMAT = 1
_HEADER = "header.json"


def write_checkpoint(
    folder: Folder, header: dict[str, Any], arrays: Iterable[tuple[str, np.ndarray]]
) -> None:
    """The checkpoint that is there stays until the new one is whole, and then becomes the spare."""
    with (
        atomically(folder.checkpoint, keep_as=folder.previous_checkpoint) as partial,
        zipfile.ZipFile(partial, "w") as archive,
    ):
        archive.writestr(_HEADER, json.dumps({"format": FORMAT} | header))
        _add_arrays(archive, arrays)


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """A plain ``.npz`` file. NumPy's own writer reserves some names."""
    with atomically(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        _add_arrays(archive, arrays.items())


def _add_arrays(archive: zipfile.ZipFile, arrays: Iterable[tuple[str, np.ndarray]]) -> None:
    for name, array in arrays:
        with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
            _write_array(entry, np.asarray(array, order="C"))
        # The next may be gathered as it is asked for, when memory is at its peak.
        del array


def _write_array(file: IO[bytes], array: np.ndarray) -> None:
    """NumPy's own writer would copy the array twice, when memory is at its peak."""
    np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
    file.write(array.reshape(-1).view(np.uint8).data)


class CheckpointReader:
    def __init__(self, path: Path, spare: Path) -> None:
        self._path = path
        self._spare = spare
        with self._intact():
            self._archive = zipfile.ZipFile(path)
            self.header: dict[str, Any] = json.loads(self._archive.read(_HEADER))
            version = int(self.header["format"])
        if version > FORMAT:
            raise CaseError(
                f"{path} has format {version}, and this femaxwell reads up to {FORMAT}; upgrade it"
            )

    @classmethod
    def latest(cls, folder: Folder) -> "CheckpointReader | None":
        # A run that died between two renames has only the spare.
        for path in (folder.checkpoint, folder.previous_checkpoint):
            if path.exists():
                return cls(path, folder.previous_checkpoint)
        return None

    def get(self, name: str) -> np.ndarray:
        with self._intact(), self._archive.open(f"{name}.npy") as entry:
            array = np.lib.format.read_array(entry, allow_pickle=False)
            # The checksum is tested at the entry's end.
            if entry.read():
                raise ValueError(f"{name} is longer than its shape")
            return array

    def get_part(self, part: str) -> dict[str, np.ndarray]:
        with self._intact():
            names = self.header["parts"][part]
        return {name: self.get(f"{part}/{name}") for name in names}

    def close(self) -> None:
        self._archive.close()

    @contextmanager
    def _intact(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # damage shows up as almost any exception
            cure = f"restore it from a backup, or start again with {option('overwrite')}"
            if self._spare != self._path and self._spare.exists():
                cure = f"remove it, and {option('resume')} continues from {self._spare.name}"
            raise CaseError(f"the checkpoint {self._path} is damaged ({error}); {cure}") from None
