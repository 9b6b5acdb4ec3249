#!/usr/bin/env bash
# The package's install script. npm puts node-gyp in its PATH.
set -euo pipefail
cd "$(dirname "$0")/.."

# node-gyp would take over the log level of "npm run --silent", and fail without a word.
npm_config_loglevel=error MAKEFLAGS=-s node-gyp rebuild --jobs max --loglevel=error && exit

missing=()
for program in g++ make python3; do [ -x "$(command -v $program)" ] || missing+=("$program"); done
if [ ${#missing[@]} -gt 0 ]; then
  echo "Cannot compile tsvol's addon without ${missing[*]}; on Debian, run: sudo apt-get install ${missing[*]}" >&2
else
  echo "Cannot compile tsvol's addon; the reason is above." >&2
fi
exit 1
