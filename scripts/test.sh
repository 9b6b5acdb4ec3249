#!/usr/bin/env bash
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh test
npm run --silent lint
exec node_modules/.bin/vitest run "$@"
