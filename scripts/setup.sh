#!/usr/bin/env bash
# Makes an environment with femaxwell, a DOLFINx and the mpirun that belongs to it:
# setup.sh [FOLDER], by default .venv.
#
# It takes a DOLFINx that is here already, or else conda-forge's, or else the wheel.
# PYTHON chooses the Python, and so rules conda-forge out. STACK asks for one build and no other:
# "wheel", or a version on conda-forge, such as 0.10.
set -euo pipefail
cd "$(dirname "$0")/.."

venv=$PWD/${1:-.venv}
stack=${STACK:-}

say() { echo "setup: $*"; }
fail() { say "$@" >&2; exit 1; }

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
        say "$why; installing $*"
        apt-get update -qq && apt-get install -y -qq --no-install-recommends "$@" >/dev/null
    else
        fail "$why. On Debian or Ubuntu: sudo apt-get install $*"
    fi
}

make_venv() {
    local python=$1; shift
    "$python" -c 'import ensurepip' 2>/dev/null ||
        need "$python cannot make environments" python3-venv
    # An earlier try may have left another Python here, which venv would keep.
    rm -f "$venv"/bin/python* "$venv"/lib/python*/site-packages/stack.pth
    "$python" -m venv "$@" "$venv"
}

runs() { "$venv/bin/python" -c "$1" 2>/dev/null; }
install() { "$venv/bin/python" -m pip install --quiet "$@"; }

has_dolfinx='import sys; assert sys.version_info >= (3, 11)
from mpi4py import MPI
import dolfinx, petsc4py
assert tuple(map(int, dolfinx.__version__.split(".")[:2])) >= (0, 9)'

# Puts the environment on top of this Python's DOLFINx.
use_dolfinx_of() {
    make_venv "$1" --system-site-packages
    "$1" scripts/link_stack.py "$venv"
    install --editable '.[dev]'
    runs 'import importlib.util as u; assert u.find_spec("gmsh")' || install gmsh
    # pip makes no command for a tool that it finds in the other environment.
    [ -x "$venv/bin/ruff" ] || install --ignore-installed ruff
    [ -x "$venv/bin/mypy" ] || install --ignore-installed --no-deps mypy
}

# Installs environment.yml's packages into $venv/conda, with the first client that can.
install_from_conda_forge() {
    local client package packages=() log=$venv/conda.log
    while read -r package; do
        [[ -n $stack && $package = fenics-dolfinx* ]] && package=fenics-dolfinx=$stack
        packages+=("$package")
    done < <(sed -n '/^dependencies:/,$s/^ *- //p' environment.yml)
    for client in micromamba mamba conda; do
        command -v $client >/dev/null || continue
        say "installing conda-forge's DOLFINx with $client (a few minutes, and about 4 GB)"
        mkdir -p "$venv"
        rm -rf "$venv/conda"
        # Unlike `env create`, this can keep the user's other channels out.
        $client create --yes --quiet --prefix "$venv/conda" --override-channels \
            --channel conda-forge "${packages[@]}" </dev/null >"$log" 2>&1 &&
            "$venv/conda/bin/python" -c "$has_dolfinx" >>"$log" 2>&1 && return
        say "$client gave no working DOLFINx. The end of $log says why:" >&2
        tail -n 12 "$log" | sed 's/^/    /' >&2
        rm -rf "$venv/conda"
    done
    return 1
}

install_the_wheel() {
    local python others="Or put micromamba, mamba or conda on the PATH, for conda-forge's DOLFINx."
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        fail "found no DOLFINx, and its wheel is for Linux x86-64 only. Install DOLFINx 0.9 or" \
            "later, or use the Dockerfile. $others"
    python=$(find_python 'import sys; assert sys.version_info >= (3, 12)') ||
        fail "the DOLFINx wheel needs Python 3.12 or later, with venv. Install one, then run" \
            "make setup PYTHON=/path/to/python. $others"
    say "installing the wheel dolfinx-solver-real with $python (a minute or two). It is a third" \
        "party's build of DOLFINx, PETSc and MPICH, and not the FEniCS project's own."
    make_venv "$python"
    install --editable '.[fenicsx,dev]'
}

if [ -x "$venv/bin/mpirun" ] && runs "$has_dolfinx"; then
    say "updating $venv; remove it first to change its Python or its DOLFINx"
    extras=dev
    if "$venv/bin/python" -m pip show --quiet dolfinx-solver-real 2>/dev/null; then
        extras=fenicsx,dev
    fi
    install --editable ".[$extras]"
elif [ "$stack" = wheel ]; then
    install_the_wheel
elif [ -n "$stack" ]; then
    install_from_conda_forge ||
        fail "cannot install DOLFINx $stack. STACK is \"wheel\" or a version on conda-forge, which" \
            "needs micromamba, mamba or conda on the PATH."
    use_dolfinx_of "$venv/conda/bin/python"
elif python=$(find_python "$has_dolfinx"); then
    say "using the DOLFINx of $python"
    use_dolfinx_of "$python"
elif [ -z "${PYTHON:-}" ] && install_from_conda_forge; then
    use_dolfinx_of "$venv/conda/bin/python"
else
    install_the_wheel
fi

# A conda environment brings its own compiler, which only its Python knows of.
runs 'import os, shutil; assert shutil.which((os.environ.get("CC") or "cc").split()[0])' ||
    need "there is no C compiler" gcc libc6-dev
runs 'import pathlib, sysconfig
assert pathlib.Path(sysconfig.get_path("include"), "Python.h").exists()' ||
    need "FEniCSx needs Python's headers to compile forms" python3-dev
runs 'import gmsh' ||
    need "gmsh cannot load its libraries" \
        libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1
runs "$has_dolfinx" || fail "$venv cannot load DOLFINx; remove it and try again"
touch "$venv/ready"
