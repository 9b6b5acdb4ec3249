#!/usr/bin/env bash
# Becomes systemd, as the first process of new namespaces of every kind but users, in a throwaway tree.
# The kernel is the machine's, so its settings are read-only here, and nothing starts that would set up hardware.
set -euo pipefail

mount --bind -o ro /proc/sys /proc/sys
umount --lazy /sys /dev
mount -t sysfs sysfs /sys
mount -o remount,bind,ro /sys
mount -t cgroup2 cgroup2 /sys/fs/cgroup

mount -t tmpfs -o mode=755 tmpfs /dev
for device in null:1:3 zero:1:5 full:1:7 random:1:8 urandom:1:9 tty:5:0 fuse:10:229 loop-control:10:237; do
  IFS=: read -r name major minor <<<"$device"
  mknod -m 666 "/dev/$name" c "$major" "$minor"
done
for number in {0..255}; do mknod -m 600 "/dev/loop$number" b 7 "$number"; done
mkdir /dev/pts
mount -t devpts -o newinstance,ptmxmode=666 devpts /dev/pts
ln -s pts/ptmx /dev/ptmx

# The root is an overlay here, which a real host's is not.
for name in containerd docker tsrun tsvol; do
  mkdir /var/{tmp,lib}/$name
  mount --bind /var/{tmp,lib}/$name
done
mount --make-rshared /

find /{etc,usr/lib}/systemd/system/*.target.wants -type l ! -name '*journald*' ! -name 'dbus.*' -delete
rm /usr/sbin/policy-rc.d
exec env -i container=test /sbin/init
