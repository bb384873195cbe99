#!/usr/bin/env bash
# Installs one of Google's own clients, apart from the other Python peers, whose protobuf it might replace.
set -euo pipefail
cd "$(dirname "$0")/../.."

python3 -m venv .tools/google-client
.tools/google-client/bin/pip install --quiet --no-compile google-cloud-secret-manager==2.32.0
