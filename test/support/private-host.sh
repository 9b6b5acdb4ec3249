#!/usr/bin/env bash
# Runs Node on a private host: its own mounts, network and processes, an empty /run, /var/lib and home, and a scratch
# directory in TMPDIR. The machine's Docker and tsvol are out of reach, and all that is started here ends with Node.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

if [ $$ != 1 ]; then
  # The one test that installs packages keeps the machine's network.
  [ "${TEST_NETWORK:-}" = machine ] && network=() || network=(--net)
  exec unshare --mount "${network[@]}" --pid --fork --kill-child --mount-proc --propagation private bash "$0" "$@"
fi

host=$(mktemp -d "${TEST_SCRATCH:-/var/tmp}/h.XXXX")
chmod 755 "$host"
mkdir -p "$host"/{lib/dpkg,home,t}
[ ! -d /var/lib/dpkg ] || mount --bind /var/lib/dpkg "$host/lib/dpkg"
mount --rbind "$host/lib" /var/lib
mount -t tmpfs -o mode=755 tmpfs /run
for directory in /etc/docker /etc/containers; do
  [ ! -d $directory ] || mount -t tmpfs tmpfs $directory
done
mount --make-rshared /
[ "${TEST_NETWORK:-}" = machine ] || ip link set lo up

unset NODE_EXTRA_CA_CERTS DOCKER_HOST DOCKER_CONTEXT CONTAINER_HOST SSH_AUTH_SOCK "${!TSVOL_@}" "${!TSRUN_@}"
export TEST_HOST=$host TMPDIR=$host/t HOME=$host/home PATH
exec tini -- "${TEST_NODE:-node}" "$@"
