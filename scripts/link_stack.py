"""Lets a venv use the DOLFINx, the compiler and the MPI of the Python that runs this script.

link_stack.py VENV. The venv's python, femaxwell and mpirun then work with nothing activated.
"""

import json
import os
import shlex
import shutil
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

# Runs conda's activation scripts, and prints the variables.
ACTIVATE = """
for script in "$CONDA_PREFIX"/etc/conda/activate.d/*.sh; do
    [ -e "$script" ] && . "$script" >&2
done
exec "$0" -c 'import json, os; print(json.dumps(dict(os.environ)))'
"""


def conda_variables(prefix: Path) -> dict[str, str]:
    """What activating a conda environment sets, but for the PATH."""

    def variables_in(environment: Path) -> dict[str, str]:
        bare = {"PATH": f"{prefix}/bin:{os.defpath}", "CONDA_PREFIX": str(environment)}
        done = subprocess.run(
            ["bash", "-c", ACTIVATE, sys.executable], env=bare, capture_output=True, check=True
        )
        return json.loads(done.stdout)

    # The shell and Python set a few variables by themselves.
    before = variables_in(Path(os.devnull))
    return {
        name: value
        for name, value in variables_in(prefix).items()
        if before.get(name) != value and name != "PATH" and not name.startswith(("CONDA_", "_"))
    }


def main(venv: Path) -> None:
    base, folders, variables, lines = Path(sys.base_prefix), [], {}, []
    if sys.prefix != sys.base_prefix:
        # A venv sees the packages of its base Python, but not those of the venv it was made from.
        lines += [f"import site; site.addsitedir({folder!r})" for folder in site.getsitepackages()]
        for library in sorted(Path(sys.prefix).glob("lib/libmpi.so.*"))[:1]:
            variables["MPI4PY_LIBMPI"] = str(library)
    if (base / "conda-meta").is_dir():
        variables |= conda_variables(base)
        folders = [str(venv / "bin"), str(base / "bin")]

    search = os.pathsep.join([str(Path(sys.executable).parent), *folders[1:], os.environ["PATH"]])
    others = [folder for folder in search.split(os.pathsep) if Path(folder) != venv / "bin"]
    mpirun = shutil.which("mpirun", path=os.pathsep.join(others))
    if mpirun is None:
        sys.exit(
            "setup: DOLFINx is here but its mpirun is not on PATH. Load its MPI and try again."
        )

    # The user's own values win. Python runs these lines whenever it starts.
    lines += [f"import os; os.environ.setdefault({n!r}, {v!r})" for n, v in variables.items()]
    script = [f'[ -n "${{{n}+set}}" ] || export {n}={shlex.quote(v)}' for n, v in variables.items()]
    if folders:
        ahead = os.pathsep.join([*folders, ""])
        lines.append(
            f"import os; os.environ['PATH'] = {ahead!r} + "
            f"os.environ.get('PATH', os.defpath).removeprefix({ahead!r})"
        )
        script.append(f'export PATH={shlex.quote(ahead)}"$PATH"')
    packages = sysconfig.get_path("purelib", "venv", {"base": str(venv)})
    Path(packages, "stack.pth").write_text("".join(f"{line}\n" for line in lines))

    # Not a link: some launchers look for their helpers beside the name they were called by.
    wrapper = venv / "bin/mpirun"
    wrapper.unlink(missing_ok=True)
    wrapper.write_text("\n".join(["#!/bin/sh", *script, f'exec {shlex.quote(mpirun)} "$@"', ""]))
    wrapper.chmod(0o755)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
