#!/usr/bin/env bash
# Copies grpc-java's interop programs, with all that they need, into .tools/java.
set -euo pipefail
cd "$(dirname "$0")/../.."

# Jars of an earlier version would stay on the class path.
rm -rf .tools/java
mvn --batch-mode --quiet --file test/interop/java/pom.xml \
  org.apache.maven.plugins:maven-dependency-plugin:3.11.0:copy-dependencies \
  -DoutputDirectory="$PWD/.tools/java" -Dmdep.prependGroupId=true
