#!/bin/sh
# Run every demo at full size on two ranks. Each writes a picture into results/NAME/.
set -eu
cd "$(dirname "$0")/.."
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

for demo in demos/*.py; do
    echo "== $demo"
    timeout --foreground 900 .venv/bin/mpirun -n 2 .venv/bin/python "$demo"
done
echo "The pictures are in results/."
