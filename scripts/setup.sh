#!/usr/bin/env bash
# Makes .venv, with femaxwell, a DOLFINx and the mpirun that belongs to it.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { echo "setup: $*" >&2; exit 1; }

# Prints the first Python that runs the given code. A pyenv shim can exist and still fail.
find_python() {
    local candidates=(python3 /usr/bin/python3 python3.13 python3.12 python3.14)
    if [ -n "${PYTHON:-}" ]; then
        candidates=("$PYTHON")
    elif command -v pyenv >/dev/null; then
        candidates+=("$(pyenv root)"/versions/3.1[2-9]*/bin/python3)
    fi
    for python in "${candidates[@]}"; do
        "$python" -c "$1
print(sys.executable)" 2>/dev/null && return
    done
    return 1
}

# Installs Debian packages where that needs no password; otherwise says what to install.
need() {
    local why=$1; shift
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        echo "setup: $why; installing $*"
        apt-get update -qq && apt-get install -y -qq --no-install-recommends "$@" >/dev/null
    else
        fail "$why. On Debian or Ubuntu: sudo apt-get install $*"
    fi
}

command -v "${CC:-cc}" >/dev/null || need "there is no C compiler" gcc libc6-dev

make_venv() {
    local python=$1; shift
    "$python" -c 'import ensurepip' 2>/dev/null ||
        need "$python cannot make environments" python3-venv
    "$python" -m venv "$@" .venv
}

wrap() {
    rm -f ".venv/bin/$1"
    printf '#!/bin/sh\nexec %s "$@"\n' "$2" >".venv/bin/$1"
    chmod +x ".venv/bin/$1"
}

has_dolfinx='import sys; assert sys.version_info >= (3, 11)
from mpi4py import MPI
import dolfinx, petsc4py
assert tuple(map(int, dolfinx.__version__.split(".")[:2])) >= (0, 9)'

if [ -x .venv/bin/mpirun ] && .venv/bin/python -c "$has_dolfinx" 2>/dev/null; then
    echo "setup: updating .venv; remove it first to change its Python or its DOLFINx"
    extras=dev
    if .venv/bin/python -m pip show --quiet dolfinx-solver-real 2>/dev/null; then
        extras=fenicsx,dev
    fi
    .venv/bin/python -m pip install --quiet --editable ".[$extras]"
elif python=$(find_python "$has_dolfinx"); then
    echo "setup: using the DOLFINx of $python"
    make_venv "$python" --system-site-packages
    # A venv sees the packages of its base Python, but not those of the venv that it was made from.
    "$python" - >"$(echo .venv/lib/python*/site-packages)/stack.pth" <<'PYTHON'
import pathlib, site, sys
if sys.prefix != sys.base_prefix:
    for folder in site.getsitepackages():
        print(f"import site; site.addsitedir({folder!r})")
    for library in sorted(pathlib.Path(sys.prefix).glob("lib/libmpi.so.*"))[:1]:
        print(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {str(library)!r})")
PYTHON
    .venv/bin/python -m pip install --quiet --editable '.[dev]'
    .venv/bin/python -c 'import importlib.util as u; assert u.find_spec("gmsh")' 2>/dev/null ||
        .venv/bin/python -m pip install --quiet gmsh
    mpirun=$(PATH="$(dirname "$python"):$PATH" command -v mpirun) ||
        fail "DOLFINx is here but its mpirun is not on PATH. Load its MPI and try again."
    # Not a link: some launchers look for their helpers beside the name they were called by.
    wrap mpirun "\"$mpirun\""
    # pip makes no command for a tool that it finds in the other environment.
    [ -x .venv/bin/ruff ] || .venv/bin/python -m pip install --quiet --ignore-installed ruff
    [ -x .venv/bin/mypy ] || wrap mypy "\"$PWD/.venv/bin/python\" -m mypy"
else
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        fail "found no DOLFINx, and its wheel is for Linux x86-64 only. Install DOLFINx 0.9 or" \
            "later (conda-forge: fenics-dolfinx; Debian 13: python3-dolfinx), or use the Dockerfile."
    python=$(find_python 'import sys; assert sys.version_info >= (3, 12)') ||
        fail "the DOLFINx wheel needs Python 3.12 or later, with venv. Install one, then run" \
            "make setup PYTHON=/path/to/python"
    echo "setup: installing DOLFINx and femaxwell with $python (a minute or two)"
    make_venv "$python"
    .venv/bin/python -m pip install --quiet --editable '.[fenicsx,dev]'
fi

.venv/bin/python -c 'import pathlib, sysconfig
assert pathlib.Path(sysconfig.get_path("include"), "Python.h").exists()' 2>/dev/null ||
    need "FEniCSx needs Python's headers to compile forms" python3-dev
.venv/bin/python -c 'import gmsh' 2>/dev/null ||
    need "gmsh cannot load its libraries" \
        libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1
.venv/bin/python -c "$has_dolfinx" || fail ".venv cannot load DOLFINx; remove .venv and try again"
touch .venv/ready
