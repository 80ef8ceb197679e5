#!/usr/bin/env bash
# Installs femaxwell from a wheel and from a git URL, each into a new environment outside the
# checkout, and runs the example there. Both take the last commit. Name wheel or git to try one.
set -euo pipefail
cd "$(dirname "$0")/.."

checkout=$PWD
python=$checkout/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

# Where the DOLFINx wheel is not in use, the new environments share the system's DOLFINx.
if "$python" -m pip show --quiet dolfinx-solver-real 2>/dev/null; then
    extra='[fenicsx]' sharing=()
else
    extra='' sharing=(--system-site-packages)
fi

try() (
    name=$1 source=$2
    echo "installs: from $name"
    mkdir "$name" && cd "$name"
    "$python" -m venv "${sharing[@]}" environment
    export PATH=$PWD/environment/bin:$PATH:$checkout/.venv/bin
    # An empty cache makes the kernel compile from the packaged source.
    export XDG_CACHE_HOME=$PWD/cache
    python -m pip install --quiet "femaxwell$extra @ $source"
    python -c 'import femaxwell, sys; assert femaxwell.__file__.startswith(sys.prefix)'
    femaxwell init
    timeout 900 mpirun -n 2 femaxwell run case.toml
    for file in series.csv summary.json fields.pvd report.html; do
        test -s "results/case/$file" || { echo "installs: $file was not written" >&2; exit 1; }
    done
)

git clone --quiet "$checkout" clone
"$python" -m pip wheel --quiet --no-deps --wheel-dir . ./clone
wheel=$(echo "$scratch"/femaxwell-*.whl)
missing=$(comm -23 <(git -C clone ls-files femaxwell | sort) <("$python" -c \
    'import sys, zipfile; print(*zipfile.ZipFile(sys.argv[1]).namelist(), sep="\n")' "$wheel" | sort))
[ -z "$missing" ] || { echo "installs: the wheel lacks $missing" >&2; exit 1; }

# Older versions of pip want a host in the URL.
declare -A sources=([wheel]="file://$wheel" [git]="git+file://localhost$scratch/clone")
[ $# -gt 0 ] || set -- wheel git
for name in "$@"; do
    try "$name" "${sources[$name]}"
done
echo "installs: done ($*)"
