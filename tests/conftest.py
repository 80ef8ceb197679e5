import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

from importlib import import_module  # noqa: E402
from pathlib import Path  # noqa: E402

import pytest  # noqa: E402
import support  # noqa: E402, F401  (notes the environment before MPI starts and adds to it)
from hypothesis import settings  # noqa: E402

# The DOLFINx wheel finds libmpi only once mpi4py has loaded it.
import_module("mpi4py.MPI")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    """The folder of reference cases and of other projects' meshes."""
    folder = os.environ.get("FEMAXWELL_TEST_DATA")
    if not folder:
        pytest.skip("FEMAXWELL_TEST_DATA does not name the folder of reference cases and meshes")
    return Path(folder).resolve()
