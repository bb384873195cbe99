#!/usr/bin/env bash
# Builds the grpc-go program that makes heavy but honest use of a server.
set -euo pipefail
cd "$(dirname "$0")/../.."

go build -C test/interop/go-caller -buildvcs=false -o "$PWD/.tools/bin/go-caller" .
