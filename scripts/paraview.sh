#!/usr/bin/env bash
# Makes runs of each kind and has ParaView's own pvpython read them. PVPYTHON names another pvpython.
set -euo pipefail
cd "$(dirname "$0")/.."

pvpython=$(command -v "${PVPYTHON:-pvpython}") || {
    echo "paraview: found no pvpython. On Debian: apt-get install paraview python3-paraview" >&2
    exit 1
}
folder=$PWD/results/paraview
rm -rf "$folder"
mkdir -p "$folder"
cat >"$folder/case.toml" <<'CASE'
mesh = { box = [1.0, 0.8, 1.2], cells = [3, 5, 3] }
time = { step = 0.05, end = 1.0 }
medium = { damping = 0.5 }
initial = { E = ["sin(2*pi*z/1.2)", 0, "sin(2*pi*x) * sin(2*pi*y/0.8)"] }
noise.multiplicative = { basis = "fourier", modes = 2 }
noise.additive = { E = [1, 1, 1], H = [1, 1, 1], basis = "fourier", modes = 2 }
probes = { inside = [0.41, 0.27, 0.73] }
output = { fields_every = 2 }
CASE

run() {
    timeout 600 .venv/bin/mpirun -n "$1" .venv/bin/femaxwell run "$folder/case.toml" --quiet \
        -o "$folder/$2" "${@:3}"
}
run 2 degree-2 --set scheme.degree=2 --set ensemble.groups=1
run 2 resumed --set ensemble.samples=4 --set time.end=0.6
run 1 resumed --set ensemble.samples=4 --resume
run 2 box-scheme --set scheme.method=fd
for box in "1.0, 0.8" 1.0; do
    flat=(--set "mesh={box=[$box], size=0.3}" --set 'initial.E=[0, 0, "sin(2*pi*x)"]')
    [ "$box" = 1.0 ] && name=line point=0.41 || name=square point="0.41, 0.27"
    run 1 $name "${flat[@]}" --set "probes.inside=[$point]" --set scheme.degree=3
done

# Debian's pvpython takes the first python3 on PATH for its own.
PATH=/usr/bin:/bin "$pvpython" scripts/paraview_check.py \
    "$folder"/{degree-2,resumed,box-scheme,square,line}
