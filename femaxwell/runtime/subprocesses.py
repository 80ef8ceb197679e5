"""Scripts that run in a process of their own, so that gmsh and VTK cannot take a rank down."""

import os
import sys
from pathlib import Path

# With these, a child that loads MPI would take itself for one of our ranks.
_LAUNCHER = ("OMPI_", "PMI_", "PMIX_", "PRTE_", "HYDRA_", "SLURM_")


def child_command(script: Path, *arguments: str) -> list[str]:
    """-P keeps the script's neighbours from hiding modules of the same names."""
    return [sys.executable, "-P", str(script), *arguments]


def child_environment() -> dict[str, str]:
    return {key: value for key, value in os.environ.items() if not key.startswith(_LAUNCHER)}
