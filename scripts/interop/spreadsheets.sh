#!/usr/bin/env bash
# Installs the Python libraries that write and read the workbooks of test/interop/workbooks.test.ts.
set -euo pipefail
cd "$(dirname "$0")/../.."

python3 -m venv .tools/spreadsheets
.tools/spreadsheets/bin/pip install --quiet openpyxl==3.1.5 XlsxWriter==3.3.6
