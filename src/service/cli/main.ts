#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command } from "commander";
import { addCallCommand } from "../../cli/call.js";
import { addDescribeCommand } from "../../cli/describe.js";
import { addHealthCommand } from "../../cli/health.js";
import { addListCommand } from "../../cli/list.js";
import { addMockCommand } from "../../cli/mock/command.js";
import { describeError, note } from "../../cli/output.js";
import { addProtoCommand } from "../../cli/proto.js";
import { addCustomersCommand } from "../customer-files/command.js";
import { addDatabaseCommand } from "./database.js";
import { addDemoCommand } from "./demo.js";
import { addQueueCommand } from "./queue.js";
import { addServeCommand } from "./serve.js";
import { addTokenCommand } from "./token.js";

const { version } = createRequire(import.meta.url)("wirebeat/package.json") as { version: string };
const program = new Command("wirebeat").description("Run and call gRPC services.").version(version);
addServeCommand(program);
addListCommand(program);
addDescribeCommand(program);
addCallCommand(program);
addHealthCommand(program);
addCustomersCommand(program);
addQueueCommand(program);
addDatabaseCommand(program);
addProtoCommand(program);
addMockCommand(program);
addTokenCommand(program);
addDemoCommand(program);

// A reader that has seen enough, such as `head`, is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (program.args[0] === "serve" || program.args[0] === "mock") return;
  if (error.code !== "EPIPE") note(`wirebeat: cannot write to standard output: ${error.message}`);
  process.exit(error.code === "EPIPE" ? 0 : 1);
});

try {
  await program.parseAsync();
} catch (error) {
  note(`wirebeat: ${describeError(error)}`);
  process.exitCode = 1;
}
