"""What must hold for any mesh file that femaxwell parses itself."""

import tempfile
from importlib import import_module
from pathlib import Path
from random import Random

from fuzz.targets import check_message
from support import spellings

from femaxwell.mesh.formats import READERS
from femaxwell.mesh.formats.raw import Request
from femaxwell.mesh.loading import _finish
from femaxwell.mesh.sources import Sources
from femaxwell.runtime.errors import CaseError


def read_here(path):
    """Without a process of its own, which is quicker. Not for the formats that need gmsh."""
    return _finish(READERS[path.suffix](Request(path)), Sources())


class Format:
    """One of the modules in ``support.spellings``."""

    def __init__(self, name):
        self._module = import_module(f"support.spellings.{name}")
        self._folder = tempfile.TemporaryDirectory()
        self.words = self._module.WORDS

    def seeds(self):
        """The files that the seeds include stay beside the one that is fuzzed."""
        for random in map(Random, range(40)):
            folder = Path(self._folder.name)
            yield self._module.write(folder, spellings.sample(random), random).read_bytes()

    def __call__(self, data: bytes):
        """The reader itself gives a mesh or refuses in one line, without the worker's net."""
        path = Path(self._folder.name, f"fuzzed{self._module.SUFFIX}")
        path.write_bytes(data)
        try:
            read_here(path)
        except CaseError as error:
            check_message(error)
