#!/usr/bin/env bash
# Runs a case with its mesh split between two hosts, and compares it with a run on one rank. Then
# kills each host's rank in turn: the job must end promptly, and resume to the same result.
#
# The hosts are namespaces of this machine, joined by a virtual cable and by nothing else. Each has
# its own name, shared memory and cache. They vanish with this script, and all that runs in them.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { echo "hosts: $*" >&2; exit 1; }

export PATH=${BIN:-$PWD/.venv/bin}:$PATH:/usr/sbin
if [ "${1:-}" != inside ]; then
    hash ip pgrep || fail "on Debian: apt-get install iproute2 procps"
    [[ $(mpirun --version) == HYDRA* ]] || fail "this needs MPICH's mpirun, as in the DOLFINx wheel"
    exec unshare --map-root-user --net --uts --ipc --mount --pid --fork --kill-child --mount-proc \
        scripts/hosts.sh inside
fi

folder=$PWD/results/hosts
rm -rf "$folder"
mkdir -p "$folder"
cd "$folder"

# This shell is on the host "near", and a sleeping process holds the host "far".
printf '127.0.0.1 localhost\n10.213.0.1 near\n10.213.0.2 far\n' >names
mount --bind names /etc/hosts
unshare --net --uts --ipc --mount sh -c 'touch far-is-up; exec sleep infinity' &
far=$!
timeout 10 sh -c 'until [ -e far-is-up ]; do sleep 0.1; done'
ip link add name cable type veth peer name cable netns $far
# mpirun takes this for ssh, and calls it as: login -x HOST COMMAND.
cat >login <<LOGIN
#!/bin/sh
shift 2
exec nsenter --target $far --net --uts --ipc --mount --wd sh -c "\$*"
LOGIN
chmod +x login
mkdir cache
boot() {
    echo "hostname $1 && ip link set dev lo up && ip address add $2/24 dev cable &&
        ip link set dev cable up && mount -t sysfs none /sys &&
        mount -t tmpfs none /dev/shm && mount -t tmpfs none cache"
}
sh -ec "$(boot near 10.213.0.1)"
./login -x far "$(boot far 10.213.0.2)"
export XDG_CACHE_HOME=$folder/cache UCX_TLS=self,tcp UCX_NET_DEVICES=cable

cat >case.toml <<'CASE'
mesh = { box = [1.0, 0.8, 1.2], size = 0.15 }
time = { step = 0.02, end = 4.0 }
medium = { damping = "0.5 + x" }
initial = { E = [0, 0, "sin(pi*x) * sin(pi*y/0.8)"] }
noise.multiplicative = { modes = 2 }
noise.additive = { E = [1, 1, 1], H = [1, 1, 1], modes = 2 }
ensemble = { samples = 4, groups = 1 }
probes = { low = [0.2, 0.3, 0.1], high = [0.7, 0.6, 1.1] }
statistics = { burn_in = 0.5 }
solver = { tolerance = 1e-12 }
output = { fields_every = 50, checkpoint_seconds = 0.2 }
CASE

# So short a run has poor statistics, which is beside the point here.
without_warnings() { timeout 900 "$@" </dev/null 2>&1 | sed '/^warning: /d'; }

on_both() {
    without_warnings mpirun -launcher ssh -launcher-exec "$folder/login" -hosts near,far -n 2 \
        python -m femaxwell run case.toml --quiet "$@"
}

received() { awk '$1 == "cable:" { print $2 }' /proc/net/dev; }

# The process numbers of the ranks on a host. Only this script's processes are visible here.
ranks_on() {
    for rank in $(pgrep --full '^python -m femaxwell'); do
        [ "$(nsenter --target "$rank" --uts hostname)" != "$1" ] || echo "$rank"
    done
}

compare() {
    python - "$1" <<'PYTHON'
import sys
from pathlib import Path
import numpy as np, pyvista

def arrays(folder):
    yield np.loadtxt(folder / "series.csv", delimiter=",", skiprows=1, usecols=(1, *range(4, 16)))
    for file in sorted(folder.rglob("*.vtu")):
        yield from pyvista.read(file).point_data.values()

pairs = zip(arrays(Path(sys.argv[1])), arrays(Path("alone")), strict=True)
error = np.max([np.abs(a - b).max() / (np.abs(b).max() or 1) for a, b in pairs])
print(f"hosts: {sys.argv[1]} differs from the run on one rank by {error:.1e}")
sys.exit(not error < 1e-9)
PYTHON
}

without_warnings python -m femaxwell run case.toml --quiet -o alone
on_both -o split
[ "$(received)" -gt 10000000 ] || fail "the fields did not cross the cable"
echo "hosts: $(($(received) / 1000000)) MB came over the cable"
compare split

for host in far near; do
    run=killed-$host
    on_both -o $run >$run.log 2>&1 &
    job=$!
    until [ -e $run/fields/step_0000050.vtu ]; do
        kill -0 $job || fail "the job ended before its time; see $folder/$run.log"
        sleep 0.05
    done
    kill -KILL "$(ranks_on $host)"
    killed=$(date +%s%3N)
    if wait $job; then fail "the job lost a rank and still succeeded"; fi
    took=$(($(date +%s%3N) - killed))
    echo "hosts: the job ended $took ms after the rank on $host was killed"
    [ $took -lt 30000 ] || fail "that is not prompt"
    sleep 1
    [ -z "$(ranks_on near; ranks_on far)" ] || fail "a rank outlived its job"
    [ ! -e $run/fields/step_0000200.vtu ] || fail "the kill came too late to test resuming"
    [ -n "$(find $run -name 'checkpoint*')" ] || fail "the kill came before the first checkpoint"
    on_both -o $run --resume
    compare $run
done
echo "hosts: done"
