#!/usr/bin/env bash
# Runs a command with a tree as its root: enter.sh [--throwaway DIRECTORY] TREE COMMAND...
#
# The command has its own mounts and processes, and the machine's network. The directory that holds the tree is its
# /cache. With --throwaway the tree stays as it is, and the changes go to that directory.
# dockerd needs a root that is a mount point, so chroot would not do.
set -euo pipefail
PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

if [ $$ != 1 ]; then
  exec unshare --mount --pid --fork --kill-child --propagation private bash "$0" "$@"
fi

if [ "$1" = --throwaway ]; then
  root=$2/root scratch=$2/scratch
  mkdir -p "$2"/{upper,work,root}
  mount -t overlay tree -o "lowerdir=$3,upperdir=$2/upper,workdir=$2/work" "$root"
  shift 3
else
  root=$1 scratch=$(dirname "$1")/scratch
  mount --bind "$root" "$root"
  mkdir -p "$root/cache"
  mount --bind "$(dirname "$root")" "$root/cache"
  shift
fi

# Outside the tree, which is also the source of the virtual machine's disk, and never on an overlay.
install -d -m 1777 "$scratch"
mount --bind "$scratch" "$root/var/tmp"
mount -t proc proc "$root/proc"
mount --rbind /sys "$root/sys"
mount --rbind /dev "$root/dev"
mount -t tmpfs -o mode=755 tmpfs "$root/run"
cd "$root"
pivot_root . mnt
cd /
hash -r
umount --lazy /mnt
mount --make-rshared /

# This shell stays the first process, and reaps what the command leaves.
trap 'exit 130' INT TERM
env -i PATH="$PATH" HOME=/root LANG=C.UTF-8 DEBIAN_FRONTEND=noninteractive ${CI:+CI="$CI"} ${NO_COLOR:+NO_COLOR=1} "$@" <&0 &
wait $!
