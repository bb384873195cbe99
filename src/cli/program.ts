import { Command } from "commander";
import { addCallCommand } from "./call.js";
import { addDescribeCommand } from "./describe.js";
import { addHealthCommand } from "./health.js";
import { addListCommand } from "./list.js";
import { addMockCommand } from "./mock/command.js";
import { describeError, note } from "./output.js";
import { addProtoCommand } from "./proto.js";

export type CommandAdder = (program: Command) => void;

export const TOOLKIT_COMMANDS: readonly CommandAdder[] = [
  addListCommand,
  addDescribeCommand,
  addCallCommand,
  addHealthCommand,
  addProtoCommand,
  addMockCommand,
];

/** Runs `wirebeat` with these commands. */
export async function runProgram(commands: readonly CommandAdder[]): Promise<void> {
  const { version } = require("../../package.json") as { version: string };
  const program = new Command("wirebeat").description("Run and call gRPC services.").version(version);
  for (const add of commands) add(program);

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
}
