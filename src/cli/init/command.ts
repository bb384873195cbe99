import { basename, resolve } from "node:path";
import type { Command } from "commander";
import { print } from "../output.js";
import { checkFolder, writeFolder } from "./folder.js";
import { namesOf } from "./names.js";
import { packToolkit } from "./pack-toolkit.js";
import { projectFiles } from "./template.js";

export function addInitCommand(program: Command): void {
  program
    .command("init")
    .description("write a new project: a service with a REST route, a test, a Dockerfile and this copy of the toolkit")
    .argument("<dir>", "a new or an empty folder, which also gives the project its name")
    .option("--proto", "keep the contract in a .proto file (default: in TypeScript)")
    .action(init);
}

async function init(dir: string, flags: { proto?: boolean }): Promise<void> {
  // This code is bundled into dist/src/cli or dist/src/chunks.
  const root = resolve(__dirname, "../../..");
  const folder = resolve(dir);
  const names = namesOf(basename(folder));
  checkFolder(folder);
  uninterrupted(() => {
    writeFolder(folder, projectFiles(root, flags.proto ? "proto" : "code-first", names, packToolkit(root)));
  });

  const commands = [...(folder === process.cwd() ? [] : [`cd ${shellPath(dir)}`]), "npm install", "npm run dev"];
  await print(`Wrote ${names.kebab} in ${folder}. To start it:

${commands.map((command) => `  ${command}`).join("\n")}

Then, in another terminal:

  curl localhost:50051/v1/greetings/Ada

Its README.md says how to test and deploy it.`);
}

/** A signal cannot cut `work` short between two files. Ctrl-C still ends npm, which `work` sees as a failure. */
function uninterrupted(work: () => void): void {
  const signals = ["SIGINT", "SIGTERM"];
  const hold = () => {};
  for (const signal of signals) process.on(signal, hold);
  try {
    work();
  } finally {
    for (const signal of signals) process.off(signal, hold);
  }
}

/** A path as it must be typed for `cd`. */
function shellPath(dir: string): string {
  const path = dir.startsWith("-") ? `./${dir}` : dir;
  if (/^[\w./:-]+$/.test(path)) return path;
  return process.platform === "win32" ? `"${path}"` : `'${path.replaceAll("'", "'\\''")}'`;
}
