import { spawn } from "node:child_process";
import { once } from "node:events";
import { join, resolve } from "node:path";
import { expect } from "vitest";
import { later } from "./cleanup.js";
import { tempDir } from "./toolkit.js";

export const CLI = resolve("dist/src/cli/main.js");
export const BUF = resolve("node_modules/.bin/buf");

interface RunOptions {
  env?: Record<string, string>;
  input?: string | Uint8Array;
  cwd?: string;
  /** Sends signals to its children too, as a terminal does. */
  group?: boolean;
}

function signalGroup(leader: number, signal: NodeJS.Signals) {
  try {
    process.kill(-leader, signal);
  } catch (error) {
    if (error.code !== "ESRCH") throw error;
  }
}

/** Starts a process, which is killed after the test if it still runs. */
export function start(command: string, args: string[], { env, input, cwd, group }: RunOptions = {}) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, cwd, detached: group });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  child.stdin.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);
  const exited = once(child, "close").then(([code, signal]) => ({ code: code ?? signal, ...output }));
  const stop = (signal: NodeJS.Signals) => {
    if (group) signalGroup(child.pid, signal);
    else child.kill(signal);
    return exited;
  };
  later(() => stop("SIGKILL"));

  async function printed(pattern: RegExp, name: "stdout" | "stderr" = "stdout") {
    while (!pattern.test(output[name])) {
      const ended = await Promise.race([once(child[name], "data").then(() => false), exited]);
      if (ended && !pattern.test(output[name])) throw new Error(`${command} ended first: ${output.stderr}`);
    }
    return pattern.exec(output[name]);
  }
  return { child, output, exited, stop, printed };
}

export function run(command: string, args: string[], options: RunOptions = {}) {
  return start(command, args, { input: "", ...options }).exited;
}

export function wirebeat(args: string[], options?: RunOptions) {
  return run(process.execPath, [CLI, ...args], options);
}

/** Settings that keep a test's server off the default ports and out of the checkout. */
export function isolated(database = join(tempDir(), "wirebeat.db")) {
  return {
    WIREBEAT_LISTEN: "127.0.0.1:0",
    WIREBEAT_HTTP_LISTEN: "127.0.0.1:0",
    WIREBEAT_HEARTBEAT_LISTEN: "127.0.0.1:0",
    WIREBEAT_DATABASE: database,
  };
}

/** Runs `wirebeat serve` as a process. */
export async function serve(args: string[] = [], env: Record<string, string> = {}) {
  const server = start(process.execPath, [CLI, "serve", ...args], { env: { ...isolated(), ...env } });
  await server.printed(/Try it/);
  const addressOf = (label: string) => new RegExp(`${label} +(\\S+)`).exec(server.output.stdout)?.[1];
  return { ...server, address: addressOf("gRPC"), addressOf };
}

/** The output of a command that must exit with 0. */
export async function succeeding(command: string, args: string[], options: RunOptions = {}) {
  const { code, stdout, stderr } = await run(command, args, options);
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}
