# What the scripts that build trees share. They set $cache first.
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
checkout=$(cd "$here/../../.." && pwd)

inside() { bash "$here/enter.sh" "$cache/$1" "${@:2}"; }
install_packages() {
  inside "$1" apt-get update -qq
  inside "$1" apt-get install -y -qq --no-install-recommends "${@:2}" >/dev/null
}

# TSVOL_DEBIAN_MIRROR is for a machine whose apt has no Debian source.
mirror=${TSVOL_DEBIAN_MIRROR:-$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m1 '/debian/\?$' || true)}
if [ -z "$mirror" ]; then
  echo "This machine's apt has no Debian mirror: give one in TSVOL_DEBIAN_MIRROR." >&2
  exit 1
fi

# The tree reaches the mirror and npm's registry as this machine does.
copy_network_settings() {
  local root=$cache/$1 suite key value
  cp --dereference --remove-destination /etc/resolv.conf /etc/hosts "$root/etc/"
  install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/machine.crt"
  suite=$(sed -n s/^VERSION_CODENAME=//p "$root/etc/os-release")
  echo "deb $mirror $suite main" >"$root/etc/apt/sources.list"
  {
    apt-config dump | grep -E '^Acquire::https?::Proxy' || true
    echo 'Acquire::https::CaInfo "/etc/ssl/machine.crt";'
  } >"$root/etc/apt/apt.conf.d/90machine"
  {
    echo cafile=/etc/ssl/machine.crt
    echo update-notifier=false
    echo fund=false
    for key in registry proxy https-proxy; do
      value=$(npm config get $key)
      [ "$value" = null ] || echo "$key=$value"
    done
  } >"$root/root/.npmrc"
}

# The least of a Debian, in which packages start no service: bootstrap NAME SUITE
bootstrap() {
  rm -rf --one-file-system "${cache:?}/$1"
  unshare --mount debootstrap --variant=minbase "$2" "$cache/$1" "$mirror" >/dev/null
  printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$cache/$1/usr/sbin/policy-rc.d"
  echo force-unsafe-io >"$cache/$1/etc/dpkg/dpkg.cfg.d/unsafe-io"
  copy_network_settings "$1"
}

# By content, and with the time of the copy, so that the build sees what differs from the checkout that was here last.
copy_checkout() {
  rsync --recursive --links --perms --checksum --delete \
    --exclude=/{.git,node_modules,build,dist,plugin/build} "$checkout/" "$cache/$1/opt/tsvol/"
  rm -rf "$cache/$1/opt/tsvol/dist"
}
