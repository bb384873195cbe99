import { mkdirSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { filesIn, PLUGIN, projectForPlugin, STRICTEST } from "../support/generated.js";
import { BUF, CLI, succeeding } from "../support/processes.js";
import { GOOGLE } from "../support/protos.js";
import { range } from "../support/toolkit.js";
import { typeErrors, userProject } from "../support/typescript.js";
import { PYTHONS } from "./tools.js";

test("under protoc, the plugin gives the bytes that the command gives", async () => {
  const cwd = await projectForPlugin();
  mkdirSync(join(cwd, "by-protoc"));
  const flags = ["-Iprotos", `--plugin=protoc-gen-wirebeat=${PLUGIN}`, "--wirebeat_out=by-protoc"];
  const files = Object.keys(filesIn(join(cwd, "protos")));
  await succeeding(PYTHONS.PyPI, ["-m", "grpc_tools.protoc", ...flags, ...files], { cwd });
  expect(filesIn(join(cwd, "by-protoc"))).toEqual(filesIn(join(cwd, "gen")));
});
