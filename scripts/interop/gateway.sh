#!/usr/bin/env bash
# Builds grpc-gateway's proxy for the contract that the REST tests use, from code that its own generator writes.
set -euo pipefail
cd "$(dirname "$0")/../.."
root="$PWD"
work="$root/.tools/gateway"

rm -rf "$work"
mkdir -p "$work/protos/google/api"
cp test/interop/gateway/* "$work"
cp test/rest/library.proto "$work/protos"
cp node_modules/google-proto-files/google/api/{annotations,http,httpbody}.proto "$work/protos/google/api"
cd "$work"

PATH="$root/.tools/bin:$PATH" "$root/node_modules/.bin/buf" generate protos --config '{"version": "v2", "modules": [{"path": "protos"}]}' \
  --path protos/library.proto --template '{
    "version": "v2",
    "plugins": [
      { "local": "protoc-gen-go", "out": ".", "opt": "module=gateway" },
      { "local": "protoc-gen-go-grpc", "out": ".", "opt": "module=gateway" },
      { "local": ["go", "tool", "protoc-gen-grpc-gateway"], "out": ".", "opt": "module=gateway" }
    ]
  }'
go build -buildvcs=false -o "$root/.tools/bin/gateway" .
