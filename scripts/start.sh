#!/usr/bin/env bash
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh serve
node dist/tools/scripts/link-commands.js

cat <<'TEXT'
Starting tsvol. In another terminal, try:

  docker volume create -d tsvol -o size=1G demo
  docker run --rm -v demo:/data busybox df -h /data

TEXT
exec node bin/tsvol.js serve "$@"
