#!/usr/bin/env bash
# Installs what is missing for `serve`, `plugin`, `deb`, `test`, `bench` or `hosts`, saying which, and builds.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin:/sbin

# Each need is a program, or a file pattern, and its Debian package. What is present is left alone, whoever installed
# it, so an existing Docker is never replaced.
needs=(g++:g++ make:make python3:python3 mkfs.ext4:e2fsprogs mkfs.xfs:xfsprogs mkfs.btrfs:btrfs-progs sshfs:sshfs
  ssh:openssh-client zstd:zstd bzip2:bzip2 xz:xz-utils lzip:lzip lzop:lzop restic:restic rclone:rclone)
# Debian's docker.io only recommends the last three. Without them it has no command, pulls no image, and on a kernel
# with AppArmor starts no container.
docker_needs=(dockerd:docker.io docker:docker-cli /etc/ssl/certs/ca-certificates.crt:ca-certificates)
[ ! -e /sys/kernel/security/apparmor ] || docker_needs+=(apparmor_parser:apparmor)
case $1 in
serve)
  needs+=(skopeo:skopeo)
  # Someone with a docker or podman command has chosen an engine already.
  command -v docker podman >/dev/null || needs+=("${docker_needs[@]}")
  ;;
test | bench)
  needs+=("${docker_needs[@]}" runc:runc podman:podman conmon:conmon docker-compose:docker-compose sshd:openssh-server
    /usr/share/doc/busybox-static:busybox-static tini:tini ip:iproute2 nft:nftables getfattr:attr getfacl:acl
    strace:strace systemd-analyze:systemd git:git openssl:openssl curl:curl
    '/usr/lib/postgresql/*/bin/pgbench:postgresql' rsync:rsync bindfs:bindfs bsdtar:libarchive-tools compress:ncompress
    /usr/lib/python3/dist-packages/fusepy.py:python3-fusepy /usr/share/doc/python3-pyfuse3:python3-pyfuse3
    dropbear:dropbear-bin proftpd:proftpd-core /usr/lib/proftpd/mod_sftp.so:proftpd-mod-crypto
    /usr/libexec/gesftpserver:gesftpserver /usr/lib/python3/dist-packages/asyncssh:python3-asyncssh)
  [ "$1" != bench ] || needs+=(ceph-mon:ceph-mon ceph-osd:ceph-osd ceph-mds:ceph-mds ceph-fuse:ceph-fuse fio:fio)
  ;;
deb)
  needs=(g++:g++ make:make python3:python3 dh:debhelper)
  ;;
hosts)
  # All else is installed and built in the tree.
  needs=(debootstrap:debootstrap /usr/share/keyrings/debian-archive-keyring.gpg:debian-archive-keyring rsync:rsync)
  ;;
esac

missing=()
for need in "${needs[@]}"; do
  command -v "${need%:*}" >/dev/null || compgen -G "${need%:*}" >/dev/null || missing+=("${need##*:}")
done

install_missing() {
  apt-get update -qq || true
  # Before Debian 13, the command is part of docker.io.
  [[ $(apt-cache policy docker-cli) = *Candidate:\ [0-9]* ]] || missing=("${missing[@]/#docker-cli/docker.io}")
  mapfile -t missing < <(printf '%s\n' "${missing[@]}" | awk '!seen[$0]++')
  echo "Installing Debian packages: ${missing[*]}"
  local install=(apt-get install -y -qq --no-install-recommends --no-remove "${missing[@]}")
  DEBIAN_FRONTEND=noninteractive "${install[@]}" >/dev/null || return
  # The tests start their own. The package's service would take FTP logins for this machine's accounts.
  if [[ " ${missing[*]} " = *' proftpd-core '* ]]; then
    invoke-rc.d proftpd stop >/dev/null 2>&1 || true
    update-rc.d proftpd disable >/dev/null 2>&1 || true
  fi
}

if [ ${#missing[@]} -gt 0 ]; then
  if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    install_missing || echo "Could not install them. Whatever needs one will say so." >&2
  else
    echo "Missing, by Debian's names: ${missing[*]}. Install them, or run this with sudo on Debian." >&2
  fi
fi

# The tests' S3 server is "rclone serve s3", which Debian's rclone is too old to have. test/support/s3.js looks here.
s3_server=/var/cache/tsvol-tests/rclone
if [[ $1 = test || $1 = hosts ]] && [ ! -x $s3_server/bin/rclone ] && ! rclone serve --help 2>&1 | grep -w s3 >/dev/null; then
  if command -v micromamba >/dev/null; then
    echo "Installing conda-forge's rclone in $s3_server"
    micromamba create --quiet --yes --prefix $s3_server --override-channels --channel conda-forge 'rclone>=1.69' ||
      echo "Could not install it. The tests that need an S3 server will say so." >&2
  else
    echo "The tests with an S3 server need rclone 1.69 or later, or micromamba to install it from conda-forge." >&2
  fi
fi
[ "$1" != hosts ] || exit 0

if [ ! node_modules/.package-lock.json -nt package-lock.json ]; then
  echo "Installing npm packages"
  npm ci --include=dev --no-audit --no-fund
fi
echo "Building"
npm run --silent build
