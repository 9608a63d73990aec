#!/bin/sh
# Install Gazebo Classic 11 into the folder ROOT, from Debian 11. Needs root, and about 1 GB.
set -eu
root=${1:?usage: install_classic.sh ROOT}

[ "$(id -u)" = 0 ] || { echo 'Installing Gazebo Classic needs root.' >&2; exit 2; }
command -v debootstrap >/dev/null || { echo 'Install debootstrap first.' >&2; exit 2; }

# The Debian mirror that this machine uses. Without one, debootstrap takes its own default.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 2>/dev/null | head -n 1)

if [ ! -e "$root/bootstrapped" ]; then
    debootstrap --variant=minbase bullseye "$root" ${mirror:+"$mirror"}
    touch "$root/bootstrapped"
fi
chroot "$root" env DEBIAN_FRONTEND=noninteractive sh -ec '
    apt-get update
    apt-get install --yes --no-install-recommends gazebo gazebo-plugin-base
    apt-get clean'
