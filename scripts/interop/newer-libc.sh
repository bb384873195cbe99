#!/usr/bin/env bash
# protobuf's conformance runner is built for glibc 2.38. Where it cannot start, this unpacks the libraries of Debian 13
# into .tools/libc, for that one program. Nothing is installed.
set -euo pipefail
cd "$(dirname "$0")/../.."
target="$PWD/.tools/libc"
[ -d "$target" ] && exit 0
said="$(node_modules/.bin/conformance_test_runner --help 2>&1 || true)"
[[ "$said" == *GLIBC* ]] || exit 0

work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/lists/partial"
mirror="$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -v security | sed -n 1p)"
echo "deb $mirror trixie main" > "$work/sources.list"
apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=- -o "Dir::State::Lists=$work/lists"
  -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache= -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update
(cd "$work" && "${apt[@]}" download libc6 libstdc++6 libgcc-s1)
for package in "$work"/*.deb; do dpkg -x "$package" "$work/root"; done
mkdir -p .tools
mv "$work/root/usr/lib/x86_64-linux-gnu" "$target"
