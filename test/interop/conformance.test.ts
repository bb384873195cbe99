import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { later } from "../support/cleanup.js";
import { start } from "../support/processes.js";
import { tempDir } from "../support/toolkit.js";
import { tool } from "./tools.js";

/** Runs every gRPC case of connectrpc/conformance against conformance/server.ts or conformance/client.ts. */
async function conformance(mode: "server" | "client", compressions: string[]) {
  const features = {
    versions: ["HTTP_VERSION_2"],
    protocols: ["PROTOCOL_GRPC"],
    codecs: ["CODEC_PROTO"],
    compressions: compressions.map((name) => `COMPRESSION_${name.toUpperCase()}`),
    supportsH2c: true,
    supportsTls: true,
    supportsTlsClientCerts: true,
    supportsMessageReceiveLimit: true,
  };
  const config = join(tempDir(), "config.yaml");
  writeFileSync(config, JSON.stringify({ features }));
  // Compiled beforehand, since the runner waits only ten seconds for a program to start.
  const outfile = `.tools/conformance/${mode}.mjs`;
  const entryPoints = [`test/interop/conformance/${mode}.ts`];
  buildSync({ entryPoints, outfile, bundle: true, packages: "external", platform: "node", format: "esm" });
  const program = [process.execPath, outfile];
  const runner = start(tool("connectconformance"), ["--mode", mode, "--conf", config, "--", ...program]);
  later(() => runner.stop("SIGTERM"));
  const { code, stdout, stderr } = await runner.exited;
  const [, passed, failed] = /(\d+) passed, (\d+) failed/.exec(stdout) ?? [];
  return { outcome: { code, passed: Number(passed), failed: Number(failed) }, report: stdout + stderr };
}

test("our server passes every gRPC case of the Connect conformance suite", async () => {
  const { outcome, report } = await conformance("server", ["identity", "gzip", "deflate"]);
  expect(outcome, report).toEqual({ code: 0, passed: 747, failed: 0 });
});

test("our client passes every gRPC case of the Connect conformance suite", async () => {
  const { outcome, report } = await conformance("client", ["identity", "gzip"]);
  expect(outcome, report).toEqual({ code: 0, passed: 646, failed: 0 });
});
