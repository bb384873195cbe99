#!/usr/bin/env bash
# Prepares the two Python peers: stubs for the current grpcio, and Debian's own, whose C core is much older.
set -euo pipefail
cd "$(dirname "$0")/../.."

# The file is compiled under its bare name, since a package named grpc.testing would hide grpcio's own.
mkdir -p .tools/python-gen
.tools/python/bin/python -m grpc_tools.protoc -I .tools/debian/usr/share/grpc-proto/grpc/testing \
  --python_out=.tools/python-gen messages.proto

/usr/bin/python3 -c 'import grpc' 2>/dev/null || bash scripts/install-system-packages.sh python3-grpcio=python3-grpcio
