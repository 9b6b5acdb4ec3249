#!/usr/bin/env bash
# Compiles the addon, if its source has changed, and the TypeScript.
set -euo pipefail
cd "$(dirname "$0")/.."

addon=build/Release/tsvol.node
if [ ! -e "$addon" ] || [ -n "$(find addon binding.gyp -newer "$addon" -print -quit)" ]; then
  echo "Compiling the addon, which takes about a minute" >&2
  npm run --silent install
fi
bash scripts/compile.sh
