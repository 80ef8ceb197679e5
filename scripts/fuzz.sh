#!/usr/bin/env bash
# Fuzzes the formula parser, the case reader and our own mesh readers:
# fuzz.sh [SECONDS [TARGET...]].
# An input that crashes, escapes or takes over ten seconds is saved in build/fuzz.
set -euo pipefail
cd "$(dirname "$0")/.."

seconds=${1:-600}
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=(formula case geometry abaqus nastran medit unv xdmf)

.venv/bin/python -c 'import atheris' 2>/dev/null || .venv/bin/python -m pip install --quiet atheris
mkdir -p build/fuzz
for target in "${targets[@]}"; do
    log=build/fuzz/$target.log
    if ! .venv/bin/python tests/fuzz/run.py "$target" build/fuzz \
        -max_total_time="$seconds" -timeout=10 -max_len=5000 >"$log" 2>&1; then
        tail -n 40 "$log"
        exit 1
    fi
    echo "$target: $(grep '^Done' "$log")"
done
