#!/usr/bin/env bash
# Compiles the TypeScript.
set -euo pipefail
cd "$(dirname "$0")/.."

node_modules/.bin/tsc
# Following their imports would compile src/ a second time. "npm run lint" checks their types.
node_modules/.bin/tsc --project tsconfig.tools.json --noCheck --noResolve
node dist/tools/scripts/bundle-tsrun.js
