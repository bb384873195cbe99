// Starts servers and generators, each on a core of its own, and stops them.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";

export const scratch = mkdtempSync(join(tmpdir(), "wirebeat-bench-"));
const children = new Set();
process.on("SIGINT", () => process.exit(130)).on("SIGTERM", () => process.exit(143));
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(scratch, { recursive: true, force: true });
});

let files = 0;
export const scratchFile = () => join(scratch, String(++files));

function launch(command, cores) {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(WIREBEAT|OTEL)_/.test(name)));
  const child = spawn("taskset", ["-c", cores, ...command.map(String)], { env, stdio: ["pipe", "pipe", "inherit"] });
  const exited = once(child, "exit");
  children.add(child);
  const proc = (path) => readFileSync(`/proc/${child.pid}/${path}`, "utf8");
  const megabytes = (field) => Number(new RegExp(`${field}:\\s+(\\d+)`).exec(proc("status"))[1]) / 1024;
  return {
    child,
    /** Rejects if the program ends first. */
    async whileRunning(promise) {
      return Promise.race([promise, exited.then(() => Promise.reject(new Error(`${command.join(" ")} ended`)))]);
    },
    handle: {
      memory: () => megabytes("VmRSS"),
      peakMemory: () => megabytes("VmHWM"),
      /** User and system time of all its threads. The scheduler counts nanoseconds, where `stat` has hundredths. */
      cpuSeconds: () =>
        readdirSync(`/proc/${child.pid}/task`).reduce(
          (sum, thread) => sum + Number.parseInt(proc(`task/${thread}/schedstat`), 10) / 1e9,
          0,
        ),
      async stop() {
        child.kill();
        await exited;
        children.delete(child);
      },
    },
  };
}

/** Runs a program that prints its addresses. */
export async function startProgram(command, cores = "0") {
  const { child, whileRunning, handle } = launch(command, cores);
  const [output] = await whileRunning(once(child.stdout, "data"));
  const addresses = String(output).match(/127\.0\.0\.1:\d+/g);
  const [address, heartbeat = address, http] = addresses;
  return { ...handle, addresses, address, heartbeat, http };
}

/** Runs a Node program that prints its addresses. */
export const startServer = (args, cores) => startProgram([process.execPath, ...args], cores);

/** Runs a generator that lasts from round to round. Given a line with some seconds, it answers `{ count, seconds }`. */
export function startLoad(command) {
  const { child, whileRunning, handle } = launch(command, "1");
  const answers = createInterface(child.stdout);
  async function work(seconds) {
    child.stdin.write(`${seconds}\n`);
    const [line] = await whileRunning(once(answers, "line"));
    return JSON.parse(line);
  }
  return {
    ...handle,
    work,
    /** In several parts, so that V8 has also seen a round end and the next begin. */
    async warmUp(seconds) {
      for (let part = 0; part < 4; part++) await work(seconds / 4);
    },
  };
}

/** In order, so that a caller can go before its server. */
export async function stopAll(programs) {
  for (const program of programs) await program.stop();
}

/** `wirebeat serve` with its defaults, on free ports. */
export function serve(flags = [], cores = "0", cli = "dist/src/cli/main.js") {
  const ports = ["--listen", "--heartbeat-listen", "--http-listen"].flatMap((flag) => [flag, "127.0.0.1:0"]);
  const database = flags.includes("--database") ? [] : ["--database", scratchFile()];
  return startServer([cli, "serve", "--log-level", "warn", ...ports, ...database, ...flags], cores);
}

export async function generate(command, args) {
  return (await promisify(execFile)("taskset", ["-c", "1", command, ...args.map(String)], { timeout: 300_000 })).stdout;
}
