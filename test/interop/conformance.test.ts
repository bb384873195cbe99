import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { later } from "../support/cleanup.js";
import { start } from "../support/processes.js";
import { tempDir } from "../support/toolkit.js";
import { tool } from "./tools.js";

const named = (kind: string, ...names: string[]) => names.map((name) => `${kind}_${name.toUpperCase()}`);

const GRPC = {
  versions: named("HTTP_VERSION", "2"),
  protocols: named("PROTOCOL", "grpc"),
  codecs: named("CODEC", "proto"),
  compressions: named("COMPRESSION", "identity", "gzip", "deflate"),
  supportsH2c: true,
  supportsTls: true,
  supportsTlsClientCerts: true,
  supportsMessageReceiveLimit: true,
};

const EVERY_PROTOCOL = {
  ...GRPC,
  versions: named("HTTP_VERSION", "1", "2"),
  protocols: named("PROTOCOL", "connect", "grpc", "grpc_web"),
  codecs: named("CODEC", "proto", "json"),
  supportsHalfDuplexBidiOverHttp1: true,
  supportsConnectGet: true,
};

/** Runs connectrpc/conformance against conformance/server.ts or conformance/client.ts. No case is excused. */
async function conformance(mode: "server" | "client", features: object, args: string[] = []) {
  const config = join(tempDir(), "config.yaml");
  writeFileSync(config, JSON.stringify({ features }));
  // Compiled beforehand, since the runner waits only ten seconds for a program to start.
  const outfile = `.tools/conformance/${mode}.mjs`;
  const entryPoints = [`test/interop/conformance/${mode}.ts`];
  buildSync({ entryPoints, outfile, bundle: true, packages: "external", platform: "node", format: "esm" });
  const program = [process.execPath, outfile, ...args];
  const runner = start(tool("connectconformance"), ["--mode", mode, "--conf", config, "--", ...program]);
  later(() => runner.stop("SIGTERM"));
  const { code, stdout, stderr } = await runner.exited;
  const [, passed, failed] = /(\d+) passed, (\d+) failed/.exec(stdout) ?? [];
  return { outcome: { code, passed: Number(passed), failed: Number(failed) }, report: stdout + stderr };
}

test("our server passes every gRPC case of the Connect conformance suite", async () => {
  const { outcome, report } = await conformance("server", GRPC);
  expect(outcome, report).toEqual({ code: 0, passed: 747, failed: 0 });
});

test("a shared port passes every case, in each protocol, HTTP version and codec, with and without TLS", async () => {
  const { outcome, report } = await conformance("server", EVERY_PROTOCOL, ["--shared"]);
  expect(outcome, report).toEqual({ code: 0, passed: 5554, failed: 0 });
}, 600_000);

test("our client passes every gRPC case of the Connect conformance suite", async () => {
  const features = { ...GRPC, compressions: named("COMPRESSION", "identity", "gzip") };
  const { outcome, report } = await conformance("client", features);
  expect(outcome, report).toEqual({ code: 0, passed: 646, failed: 0 });
});
