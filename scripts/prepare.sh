#!/usr/bin/env bash
# Compiles the TypeScript before npm packs it, for "npm pack" and for an install from a git URL.
set -euo pipefail
cd "$(dirname "$0")/.."

# For "npm install --global GIT_URL", npm runs this in a temporary clone whose dependencies it has not installed.
if [ ! -e node_modules/.bin/tsc ]; then
  # It also links the destination to that clone, and then deletes the clone, unless it is told to copy.
  if [ -n "${_PACOTE_NO_PREPARE_:-}" ] && [ "${npm_config_global:-}" = true ] && [ -z "${npm_config_install_links:-}" ]; then
    echo 'To install tsvol globally from a git URL, add --install-links.' >&2
    exit 1
  fi
  npm install --global=false --prefix=. --include=dev --ignore-scripts --no-save --no-audit --no-fund
fi
bash scripts/compile.sh
