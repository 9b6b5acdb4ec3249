#!/usr/bin/env bash
# Gives the guest a kernel's modules, and writes its initrd: modules.sh SOURCE VERSION ROOT INITRD
set -euo pipefail
source=$1 version=$2 root=$3 initrd=$4
modules=$root/usr/lib/modules/$version

[ -e "$modules" ] || cp -a "$source/lib/modules/$version" "$modules"
rm -rf "$modules"/kernel/{sound,drivers/{gpu,media,net/*/,scsi,staging,usb,iio}}
depmod --basedir "$root" "$version"
needed_by() { modprobe --dirname "$root" --set-version "$version" --show-depends --all "$@" | awk '/^insmod/ && !seen[$2]++ { print $2 }'; }

# The guest would take seconds to unpack each of the large ones.
needed_by ext4 xfs btrfs overlay fuse loop nfsv3 nfsv4 nfsd cifs ceph veth nf_tables virtio_pci virtio_blk |
  { grep '\.xz$' || true; } | xargs -r xz --decompress
depmod --basedir "$root" "$version"

directory=$(mktemp -d)
mkdir "$directory"/{bin,dev,modules,root}
cp /bin/busybox "$directory/bin/"
install "$(dirname "$0")/../vm/guest/init" "$directory/"
number=10
for module in $(needed_by virtio_pci virtio_blk crc32c_generic ext4); do
  cp "$module" "$directory/modules/$((number++))-${module##*/}"
done
(cd "$directory" && find . | cpio --quiet --create --format=newc) >"$initrd"
