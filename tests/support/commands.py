"""Runs the command within this process, which saves starting Python and MPI for each try.

As a script under mpirun: commands.py LIST.json runs each list of arguments on every rank, and
writes what each rank saw to outcomes.json.
"""

import io
import json
import logging
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

from femaxwell import cli

CORNERS = ["0 0 0", "1 0 0", "0 1 0", "0 0 1"]


def one_cell(corners):
    nodes = "".join(f"{number} {corner}\n" for number, corner in enumerate(corners, 1))
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n{nodes}$EndNodes\n"
        "$Elements\n1\n1 4 2 1 1 1 2 3 4\n$EndElements\n"
    )


def command(*arguments):
    """The exit status, and what was printed to standard output and standard error."""
    status = 0
    with (
        mock.patch.object(sys, "argv", ["femaxwell", *map(str, arguments)]),
        mock.patch.object(logging.getLogger("femaxwell"), "handlers", []),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
    ):
        try:
            cli.main()
        except SystemExit as stop:
            status = stop.code
    return status, stdout.getvalue(), stderr.getvalue()


if __name__ == "__main__":
    from mpi4py import MPI

    tries = json.loads(Path(sys.argv[1]).read_text())
    outcomes = [MPI.COMM_WORLD.gather(command(*arguments)) for arguments in tries]
    if MPI.COMM_WORLD.rank == 0:
        Path("outcomes.json").write_text(json.dumps(outcomes))
