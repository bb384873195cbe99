#!/usr/bin/env bash
# Installs the runner of connectrpc/conformance, and makes stubs from the .proto files in its module.
set -euo pipefail
cd "$(dirname "$0")/../.."
module=connectrpc.com/conformance
version=v1.0.7

GOBIN="$PWD/.tools/bin" go install "$module/cmd/connectconformance@$version"
node_modules/.bin/buf generate "$(go env GOMODCACHE)/$module@$version/proto" --output .tools --template '{
  "version": "v2",
  "plugins": [{
    "local": "node_modules/.bin/protoc-gen-ts_proto",
    "out": "conformance",
    "strategy": "all",
    "opt": ["outputServices=generic-definitions", "outputTypeAnnotations=static-only", "importSuffix=.js"]
  }]
}'
node_modules/.bin/buf build "$(go env GOMODCACHE)/$module@$version/proto" --as-file-descriptor-set \
  --output .tools/conformance/descriptors.binpb
