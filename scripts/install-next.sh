#!/usr/bin/env bash
# Installs Next into .tools/next/, with the packages that it would otherwise fetch while it builds.
set -euo pipefail
cd "$(dirname "$0")/.."
stamp="$(cksum < "scripts/$(basename "$0")")"
[ "$(cat .tools/next/stamp 2>/dev/null)" = "$stamp" ] && exit 0
mkdir -p .tools/next
cd .tools/next

echo '{ "private": true, "type": "module" }' > package.json
npm install --silent --ignore-scripts --no-audit --no-fund --no-package-lock \
  next@16.5.2 react@19.3.1 react-dom@19.3.1 typescript@5 @types/react@19 @types/node@20

echo "$stamp" > stamp
