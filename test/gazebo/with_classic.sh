#!/bin/sh
# Run COMMAND where it can start the Gazebo Classic in ROOT. It gets a network with only loopback,
# and mounts and a process table of its own, so nothing reaches or outlives it. Needs root.
set -eu
[ $# -ge 2 ] || { echo 'usage: with_classic.sh ROOT COMMAND [ARG...]' >&2; exit 2; }
GAZEBO_CLASSIC_ROOT=$(cd "$1" && pwd)
export GAZEBO_CLASSIC_ROOT
shift
exec unshare --mount --net --pid --fork --kill-child --mount-proc sh -euc '
    ip link set lo up
    mount -t tmpfs tmpfs /dev/shm
    mount -t tmpfs tmpfs "$GAZEBO_CLASSIC_ROOT/tmp"
    mount -t proc proc "$GAZEBO_CLASSIC_ROOT/proc"
    "$@"
' sh "$@"
