#!/usr/bin/env bash
# Installs the lowest version that pyproject.toml allows of every dependency, into a new
# environment, and uses each there. The packages that they need in turn are the newest that fit.
set -euo pipefail
cd "$(dirname "$0")/.."

checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH

"${PYTHON:-.venv/bin/python}" -m venv "$scratch/environment"
export PATH=$scratch/environment/bin:$PATH XDG_CACHE_HOME=$scratch/cache
# A copy keeps the build's files out of the checkout.
mkdir "$scratch/source"
git ls-files -z | xargs -0 cp --parents --target-directory "$scratch/source"
cd "$scratch/source"

python - >../lowest.txt <<'PYTHON'
import sys, tomllib
with open("pyproject.toml", "rb") as file:
    settings = tomllib.load(file)
project, extras = settings["project"], settings["project"]["optional-dependencies"]
for need in project["dependencies"] + extras["fenicsx"] + extras["dev"]:
    if ">=" not in need and "==" not in need:
        sys.exit(f"lowest: {need} has no lower bound")
    print(need.replace(">=", "=="))
PYTHON
echo "lowest: installing $(xargs <../lowest.txt)"
python -m pip install --quiet --requirement ../lowest.txt
python -m pip install --quiet --no-deps .
python -m pip check

# Bad input, resuming, every mesh format, the field files and the report.
python -m pytest -q -n auto tests/*/test_{bad_input,released_files,mesh_formats,volumes,report}.py

cd "$scratch"
femaxwell --help >/dev/null
femaxwell run --help >/dev/null
# Typer and Click that do not fit let a missing argument through.
[[ $(femaxwell run 2>&1) == *"Missing argument"* ]] || { echo "lowest: no usage error" >&2; exit 1; }
femaxwell init
timeout 900 mpirun -n 2 femaxwell run case.toml
femaxwell report results/case
timeout 900 femaxwell study structure case.toml --quiet
echo "lowest: done"
