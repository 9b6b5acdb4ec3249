#!/usr/bin/env bash
# Installs what is missing for `serve`, `plugin`, `test` or `bench`, saying which, and builds.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin:/sbin

# Each need is a program, or a file pattern, and its Debian package. What is present is left alone, whoever installed
# it, so an existing Docker is never replaced.
needs=(g++:g++ make:make python3:python3 mkfs.ext4:e2fsprogs mkfs.xfs:xfsprogs mkfs.btrfs:btrfs-progs sshfs:sshfs
  ssh:openssh-client zstd:zstd)
if [ "$1" = serve ]; then
  # Someone with a docker or podman command has chosen an engine already.
  command -v docker podman >/dev/null || needs+=(dockerd:docker.io)
elif [ "$1" != plugin ]; then
  needs+=(dockerd:docker.io runc:runc podman:podman conmon:conmon docker-compose:docker-compose sshd:openssh-server
    /usr/share/doc/busybox-static:busybox-static tini:tini ip:iproute2 nft:nftables getfattr:attr getfacl:acl
    rclone:rclone strace:strace systemd-analyze:systemd git:git openssl:openssl
    '/usr/lib/postgresql/*/bin/pgbench:postgresql')
fi
[ "$1" != bench ] || needs+=(fio:fio)

missing=()
for need in "${needs[@]}"; do
  command -v "${need%:*}" >/dev/null || compgen -G "${need%:*}" >/dev/null || missing+=("${need##*:}")
done

if [ ${#missing[@]} -gt 0 ]; then
  if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    echo "Installing Debian packages: ${missing[*]}"
    apt-get update -qq || true
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends --no-remove "${missing[@]}" >/dev/null ||
      echo "Could not install them. Whatever needs one will say so." >&2
  else
    echo "Missing, by Debian's names: ${missing[*]}. Install them, or run this with sudo on Debian." >&2
  fi
fi

if [ ! node_modules/.package-lock.json -nt package-lock.json ]; then
  echo "Installing npm packages"
  npm ci --include=dev --no-audit --no-fund
fi
npm run --silent build
