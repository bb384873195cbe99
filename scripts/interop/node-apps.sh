#!/usr/bin/env bash
# Installs what the apps in test/interop/node-apps are built on. The SDKs are the last that run on Node 20.
set -euo pipefail
cd "$(dirname "$0")/../.."

# Each folder gets a grpc-js of its own, as an app has, apart from the one in our node_modules.
install() {
  npm install --prefix ".tools/node-apps/$1" --silent --no-audit --no-fund --ignore-scripts --save-exact \
    @grpc/grpc-js@1.14.7 @grpc/proto-loader@0.8.1 "${@:2}"
}

install libraries @google-cloud/pubsub@5.3.1 @google-cloud/firestore@8.7.1 @google-cloud/spanner@8.13.0 \
  @opentelemetry/instrumentation-grpc@0.223.2 @opentelemetry/exporter-trace-otlp-grpc@0.223.2 \
  @opentelemetry/sdk-trace-node@2.12.1 @opentelemetry/api@1.9.1 \
  @grpc/grpc-js-xds@1.14.1 nice-grpc@2.2.0 nice-grpc-client-middleware-deadline@2.0.20 nice-grpc-client-middleware-retry@3.1.16
install nest-10 @nestjs/{common,core,microservices}@10.4.22 reflect-metadata@0.2.2 rxjs@7.8.2
install nest-11 @nestjs/{common,core,microservices}@11.2.12 reflect-metadata@0.2.2 rxjs@7.8.2
