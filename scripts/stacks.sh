#!/usr/bin/env bash
# Runs the tests on every supported DOLFINx: stacks.sh [STACK...], as setup.sh names them.
# Each is installed once, into build/stacks.
set -euo pipefail
cd "$(dirname "$0")/.."

[ $# -gt 0 ] || set -- 0.9 0.10 0.11 wheel
failed=
for stack in "$@"; do
    venv=build/stacks/$stack
    echo "stacks: $stack"
    STACK=$stack scripts/setup.sh "$venv" &&
        "$venv/bin/python" -m pytest -q -n 2 --dist worksteal || failed="$failed $stack"
done
[ -z "$failed" ] || { echo "stacks: failed on$failed" >&2; exit 1; }
echo "stacks: passed on $*"
