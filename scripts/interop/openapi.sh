#!/usr/bin/env bash
# Installs the outside readers of OpenAPI that test/interop/openapi*.test.ts use.
set -euo pipefail
cd "$(dirname "$0")/../.."

python3 -m venv .tools/openapi
.tools/openapi/bin/pip install --quiet schemathesis==4.32.5 openapi-spec-validator==0.9.0

# openapi-typescript needs the compiler's API, which TypeScript 7 does not have.
npm install --prefix .tools/openapi-node --silent --no-audit --no-fund --ignore-scripts --save-exact \
  openapi-typescript@7.13.0 openapi-fetch@0.17.0 typescript@5.9.3 ajv@8.18.0
