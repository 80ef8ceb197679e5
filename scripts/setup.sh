#!/usr/bin/env bash
# Makes .venv, with femaxwell, a DOLFINx and the mpirun that belongs to it.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { echo "setup: $*" >&2; exit 1; }

# Prints the first Python that runs the given code. A pyenv shim can exist and still fail.
find_python() {
    local candidates=(${PYTHON:-} python3 /usr/bin/python3 python3.13 python3.12 python3.14)
    if command -v pyenv >/dev/null; then
        candidates+=("$(pyenv root)"/versions/3.1[2-9]*/bin/python3)
    fi
    for python in "${candidates[@]}"; do
        if "$python" -c "$1" >/dev/null 2>&1; then echo "$python"; return; fi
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

if python=$(find_python 'import sys; assert sys.version_info >= (3, 11)
from mpi4py import MPI
import dolfinx, petsc4py
assert tuple(map(int, dolfinx.__version__.split(".")[:2])) >= (0, 9)
assert sys.prefix == sys.base_prefix'); then
    echo "setup: using the DOLFINx of $python"
    "$python" -m venv --system-site-packages .venv
    .venv/bin/python -m pip install --quiet --editable '.[dev]'
    .venv/bin/python -c 'import importlib.util as u; assert u.find_spec("gmsh")' 2>/dev/null ||
        .venv/bin/python -m pip install --quiet gmsh
    mpirun=$(PATH="$(dirname "$(command -v "$python")"):$PATH" command -v mpirun) ||
        fail "DOLFINx is here but its mpirun is not on PATH. Load its MPI and try again."
    # Not a link: some launchers look for their helpers beside the name they were called by.
    rm -f .venv/bin/mpirun
    printf '#!/bin/sh\nexec "%s" "$@"\n' "$mpirun" >.venv/bin/mpirun
    chmod +x .venv/bin/mpirun
else
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        fail "found no DOLFINx, and its wheel is for Linux x86-64 only. Install DOLFINx 0.9 or" \
            "later (conda-forge: fenics-dolfinx; Debian 13: python3-dolfinx), or use the Dockerfile."
    python=$(find_python 'import sys, ensurepip; assert sys.version_info >= (3, 12)') ||
        fail "the DOLFINx wheel needs Python 3.12 or later, with venv. Install one, then run" \
            "make setup PYTHON=/path/to/python"
    echo "setup: installing DOLFINx and femaxwell with $python (a minute or two)"
    "$python" -m venv .venv
    .venv/bin/python -m pip install --quiet --editable '.[fenicsx,dev]'
fi

.venv/bin/python -c 'import gmsh' 2>/dev/null ||
    need "gmsh cannot load its libraries" \
        libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1
touch .venv/ready
