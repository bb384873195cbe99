#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command } from "commander";
import { messageOf } from "../core/rpc-error.js";
import { addServeCommand } from "./serve.js";

const { version } = createRequire(import.meta.url)("wirebeat/package.json") as { version: string };
const program = new Command("wirebeat").description("Run and call gRPC services.").version(version);
addServeCommand(program);

// A reader that has seen enough, such as `head`, is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
  if (program.args[0] !== "serve") process.exit(0);
});

try {
  await program.parseAsync();
} catch (error) {
  console.error(`wirebeat: ${messageOf(error)}`);
  process.exitCode = 1;
}
