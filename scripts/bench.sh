#!/usr/bin/env bash
# Runs the benchmarks on a private host. They need root, and 30 GiB free under /var/tmp.
set -euo pipefail
cd "$(dirname "$0")/.."
if [ "$(id -u)" != 0 ]; then
  echo 'The benchmarks mount filesystems, so they need root: run "sudo npm run bench".' >&2
  exit 1
fi
bash scripts/setup.sh bench >&2

TEST_SCRATCH=$(mktemp -d /var/tmp/tsvol-XXXXXX)
trap 'rm -rf --one-file-system "$TEST_SCRATCH"' EXIT
chmod 755 "$TEST_SCRATCH"
export TEST_SCRATCH
test/support/private-host.sh test/bench/run.js "$@"
