import cluster from "node:cluster";
import { Command } from "commander";
import { addCallCommand } from "./call.js";
import { addDescribeCommand } from "./describe.js";
import { addGenerateCommand } from "./generate/command.js";
import { addHealthCommand } from "./health.js";
import { addInitCommand } from "./init/command.js";
import { addListCommand } from "./list.js";
import { addMockCommand } from "./mock/command.js";
import { addOpenApiCommand } from "./openapi.js";
import { describeError, note } from "./output.js";
import { addProtoCommand } from "./proto.js";

export type CommandAdder = (program: Command) => void;

export const TOOLKIT_COMMANDS: readonly CommandAdder[] = [
  addInitCommand,
  addListCommand,
  addDescribeCommand,
  addCallCommand,
  addHealthCommand,
  addGenerateCommand,
  addProtoCommand,
  addOpenApiCommand,
  addMockCommand,
];

/** These go on for as long as they have something to print, so a reader such as `head` may end them. */
export const TOOLKIT_STREAMS: readonly string[] = ["call"];

/** Runs `wirebeat` with these commands. It exits 0 only if the command has finished, or is one of `streams` and has lost its reader. */
export async function runProgram(commands: readonly CommandAdder[], streams = TOOLKIT_STREAMS): Promise<void> {
  const { version } = require("../../package.json") as { version: string };
  const program = new Command("wirebeat").description("Run and call gRPC services.").version(version);
  for (const add of commands) add(program);

  let running: string | undefined;
  program.hook("preAction", (_, command) => {
    running = command.parent === program ? command.name() : `${command.parent?.name()} ${command.name()}`;
  });

  // Node exits 0 when nothing is left to wait for, even though a promise is pending. A worker never returns to here.
  process.on("exit", (code) => {
    if (running === undefined || code !== 0 || cluster.isWorker) return;
    note(`wirebeat: ${running} ended before it had finished, so its work may be incomplete`);
    process.exitCode = 1;
  });

  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (program.args[0] === "serve" || program.args[0] === "mock") return;
    if (error.code !== "EPIPE") {
      note(`wirebeat: cannot write to standard output: ${error.message}`);
      process.exit(1);
    }
    // Any other command does the rest of its work unheard, and its exit code tells how that went.
    if (running === undefined || !streams.includes(running)) return;
    running = undefined;
    process.exit();
  });

  try {
    await program.parseAsync();
  } catch (error) {
    note(`wirebeat: ${describeError(error)}`);
    process.exitCode = 1;
  }
  running = undefined;
}
