#!/usr/bin/env bash
# The slow tests, on Debian 13: npm run test:hosts -- [bare | deb | tree | vm | FILE]... [vitest's flags]
# docs/testing.md describes them.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin:/sbin
if [ "$(id -u)" != 0 ]; then
  echo 'These tests mount filesystems, so they need root: run "sudo npm run test:hosts".' >&2
  exit 1
fi
if [ "$(uname -m)" != x86_64 ]; then
  echo 'These tests boot an x86-64 kernel with the programs of this machine, so they need an x86-64 one.' >&2
  exit 1
fi

bare=() deb=() tree=() vm=()
[[ ${1:--} != -* ]] || set -- bare deb tree vm "$@"
while [[ ${1:--} != -* ]]; do
  case ${1#./} in
  bare) bare+=(test/hosts/bare/) ;;
  deb) deb+=(test/hosts/deb/) ;;
  tree) tree+=(test/{hosts/tree,engines,backups,backends/rclone}/ test/{package/install,runtime/managed-plugin}.test.js) ;;
  vm) vm+=(test/hosts/vm/) ;;
  test/hosts/bare*) bare+=("$1") ;;
  test/hosts/deb*) deb+=("$1") ;;
  test/hosts/vm*) vm+=("$1") ;;
  test/?*) tree+=("$1") ;;
  *)
    echo "\"$1\" is not a part of these tests; give bare, deb, tree, vm, or a file under test/." >&2
    exit 2
    ;;
  esac
  shift
done
flags=("$@")

cache=${TSVOL_HOSTS_CACHE:-/var/cache/tsvol-hosts}
mkdir -p "$cache"
exec 9>"$cache/lock"
flock --nonblock 9 || { echo "Waiting for another run that uses $cache" && flock 9; }
bash scripts/setup.sh hosts
bash test/hosts/setup/tree.sh "$cache"

in_tree() { bash test/hosts/setup/enter.sh "$cache/tree" env --chdir=/opt/tsvol TEST_HOSTS=1 "$@"; }
vitest=(node_modules/.bin/vitest run --reporter=verbose "${flags[@]}")

deb_part() {
  bash test/hosts/setup/deb.sh "$cache" && in_tree TEST_NETWORK=machine "${vitest[@]}" "${deb[@]}"
}

engines_lane() {
  local status=0
  [ ${#tree[@]} = 0 ] || in_tree "${vitest[@]}" --maxWorkers=2 "${tree[@]}" || status=1
  [ ${#bare[@]} = 0 ] || in_tree TEST_NETWORK=machine "${vitest[@]}" "${bare[@]}" || status=1
  [ ${#deb[@]} = 0 ] || deb_part || status=1
  return $status
}

# Its clock counts instructions, so a machine that gets less of the processor is only slower.
vm_lane() {
  [ ${#vm[@]} != 0 ] || return 0
  in_tree test/support/private-host.sh test/hosts/setup/disk.js
  in_tree nice "${vitest[@]}" --maxWorkers=2 --testTimeout=1200000 --hookTimeout=1200000 "${vm[@]}"
}

status=0
vm_lane &
engines_lane || status=1
wait $! || status=1
rm -rf --one-file-system "$cache/scratch"
echo "The host tests $([ $status = 0 ] && echo passed || echo FAILED) in $((SECONDS / 60)) min $((SECONDS % 60)) s."
exit $status
