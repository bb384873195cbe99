#!/usr/bin/env bash
# Installs the outside implementations that `npm run test:interop` runs against, into .tools/.
# Needs Go, Python 3 with venv, JDK 17 with Maven, and apt. Does nothing if it has already run at these versions.
set -euo pipefail
cd "$(dirname "$0")/.."
tools="$PWD/.tools"
stamp="$(cat "scripts/$(basename "$0")" scripts/interop/*.sh test/interop/{go-caller,gateway}/* test/rest/library.proto \
  test/interop/java/pom.xml \
  examples/clients/python/requirements.txt package-lock.json | cksum)"
[ "$(cat "$tools/stamp" 2>/dev/null)" = "$stamp" ] && exit 0
mkdir -p "$tools/bin"

export GOBIN="$tools/bin"
go install google.golang.org/grpc/interop/client@v1.85.0 google.golang.org/grpc/interop/server@v1.85.0
go install google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
go install google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
go install github.com/fullstorydev/grpcurl/cmd/grpcurl@v1.9.3
go install github.com/grpc-ecosystem/grpc-health-probe@v0.4.63
go install github.com/summerwind/h2spec/cmd/h2spec@v2.2.1+incompatible

python3 -m venv "$tools/python"
"$tools/python/bin/pip" install --quiet -r examples/clients/python/requirements.txt

# Unpacks a Debian package without installing it. Its version is that of the Debian release.
unpack() {
  (cd "$tools" && { apt-get download "$1" || { apt-get update && apt-get download "$1"; }; } && dpkg -x "$1"_*.deb debian && rm "$1"_*.deb)
}
unpack grpc-proto

# The stubs of gRPC's interop service, made with ts-proto's defaults wherever Wirebeat allows them.
node_modules/.bin/buf generate "$tools/debian/usr/share/grpc-proto" --output "$tools" \
  --path "$tools/debian/usr/share/grpc-proto/grpc/testing/test.proto" --template '{
    "version": "v2",
    "plugins": [{
      "local": "node_modules/.bin/protoc-gen-ts_proto",
      "out": "gen",
      "opt": ["outputServices=generic-definitions", "importSuffix=.js"]
    }]
  }'

for script in scripts/interop/*.sh; do bash "$script"; done

echo "$stamp" > "$tools/stamp"
