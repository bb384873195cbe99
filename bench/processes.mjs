// Starts servers and generators, each on a core of its own, and stops them.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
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

/** Runs a Node program that prints its addresses. */
export async function startServer(args, cores = "0") {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(WIREBEAT|OTEL)_/.test(name)));
  const child = spawn("taskset", ["-c", cores, process.execPath, ...args], {
    env,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  children.add(child);
  const [output] = await Promise.race([
    once(child.stdout, "data"),
    exited.then(() => Promise.reject(new Error(`${args} ended`))),
  ]);
  const [address, heartbeat = address, http] = String(output).match(/127\.0\.0\.1:\d+/g);
  const megabytes = (field) =>
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1]) / 1024;
  return {
    address,
    heartbeat,
    http,
    memory: () => megabytes("VmRSS"),
    peakMemory: () => megabytes("VmHWM"),
    async stop() {
      child.kill();
      await exited;
      children.delete(child);
    },
  };
}

/** `wirebeat serve` with its defaults, on free ports. */
export function serve(flags = [], cores = "0") {
  const ports = ["--listen", "--heartbeat-listen", "--http-listen"].flatMap((flag) => [flag, "127.0.0.1:0"]);
  const database = flags.includes("--database") ? [] : ["--database", scratchFile()];
  return startServer(["dist/src/cli/main.js", "serve", "--log-level", "warn", ...ports, ...database, ...flags], cores);
}

export async function generate(command, args) {
  return (await promisify(execFile)("taskset", ["-c", "1", command, ...args.map(String)], { timeout: 300_000 })).stdout;
}
