#!/usr/bin/env bash
# Builds the image, runs the demo in it on two ranks, and then the tests.
# Name steps to take only those: container.sh [build] [demo] [test].
#
# Uses Docker if an engine answers, and buildah otherwise. BUILD_FLAGS is passed on to the build,
# and BUILDAH_FLAGS to every call of buildah. Inside another container, buildah may need
# BUILDAH_FLAGS="--storage-driver vfs" and BUILDAH_ISOLATION=chroot.
set -euo pipefail
cd "$(dirname "$0")/.."

image=femaxwell
results=$PWD/results/container
read -ra build_flags <<<"${BUILD_FLAGS:-}"

if timeout 20 docker info >/dev/null 2>&1; then
    build() { docker build "${build_flags[@]}" --tag $image .; }
    # Files in the mounted folder should belong to the caller, but mpirun refuses to be root.
    user=()
    [ "$(id -u)" = 0 ] || user=(--user "$(id -u):$(id -g)")
    inside() { docker run --rm --shm-size 1g "${user[@]}" "${options[@]}" $image "$@"; }
elif command -v buildah >/dev/null; then
    read -ra buildah_flags <<<"${BUILDAH_FLAGS:-}"
    buildah() { command buildah "${buildah_flags[@]}" "$@"; }
    build() { buildah bud "${build_flags[@]}" --tag $image .; }
    container=
    trap '[ -z "$container" ] || buildah rm "$container" >/dev/null' EXIT
    inside() {
        [ -n "$container" ] || container=$(buildah from --pull-never localhost/$image)
        buildah run "${options[@]}" "$container" -- "$@"
    }
else
    echo "container: no Docker engine answers and there is no buildah; install either" >&2
    exit 1
fi

[ $# -gt 0 ] || set -- build demo test
for step in "$@"; do
    case $step in
    build)
        build
        ;;
    demo)
        mkdir -p "$results"
        chmod a+rwx "$results"
        options=(--volume "$results:/results")
        inside timeout 900 mpirun --oversubscribe -n 2 \
            femaxwell run /opt/femaxwell/demos/cavity.toml -o cavity --overwrite
        test -s "$results/cavity/report.html"
        echo "container: the demo's results are in $results/cavity"
        ;;
    test)
        options=(--env HYPOTHESIS_STORAGE_DIRECTORY=/tmp/hypothesis)
        if [ -n "${FEMAXWELL_TEST_DATA:-}" ]; then
            options+=(--volume "$(realpath "$FEMAXWELL_TEST_DATA"):/data:ro")
            options+=(--env FEMAXWELL_TEST_DATA=/data)
        fi
        inside timeout 3600 env --chdir /opt/femaxwell pytest -n 2 -p no:cacheprovider
        ;;
    *)
        echo "container: unknown step $step; use build, demo or test" >&2
        exit 2
        ;;
    esac
done
