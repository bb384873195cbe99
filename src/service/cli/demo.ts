import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Command } from "commander";
import { print } from "../../cli/output.js";
import { type Client, connect, createClient } from "../../index.js";
import { EchoServiceDefinition } from "../../shipped-contracts.js";

const NAMES = ["a", "b", "c"];
const CALLS = 900;
const CALLERS = 12;

export function addDemoCommand(program: Command): void {
  program
    .command("demo")
    .description("start three replicas, kill one under load, and count the failed calls")
    .action(demo);
}

async function demo(): Promise<void> {
  const dir = await mkdtemp(join(tmpdir(), "wirebeat-demo-"));
  const replicas = NAMES.map((name) => startReplica(name, dir));
  const exits = replicas.map((replica) => once(replica, "exit"));
  const stopAll = (): void => {
    for (const replica of replicas) replica.kill();
  };
  process.once("exit", stopAll).once("SIGTERM", () => process.exit(143));
  try {
    const addresses = await Promise.all(replicas.map(addressOf));
    await print(`Three replicas: ${NAMES.map((name, index) => `${name} at ${addresses[index]}`).join(", ")}`);
    const channel = connect(addresses);
    const echo = createClient(EchoServiceDefinition, channel);
    let failed = await round("One client with default settings spreads its calls", echo);
    failed += await round("Replica b is killed with SIGKILL halfway, with calls in flight", echo, () =>
      replicas[1]?.kill("SIGKILL"),
    );
    failed += await round("The other two share the load", echo);
    await channel.close();
    await print(`\n${3 * CALLS} calls, ${failed} failed`);
    if (failed > 0) process.exitCode = 1;
  } finally {
    stopAll();
    await Promise.all(exits);
    await rm(dir, { recursive: true, force: true });
  }
}

function startReplica(name: string, dir: string): ChildProcess {
  const main = process.argv[1] as string;
  const flags = [
    "--server-id",
    name,
    "--listen",
    "127.0.0.1:0",
    "--heartbeat-listen",
    "off",
    "--http-listen",
    "off",
    "--database",
    join(dir, `${name}.db`),
    "--log-level",
    "warn",
  ];
  // The user's own settings must not point a demo at a real database.
  const env = Object.fromEntries(Object.entries(process.env).filter(([key]) => !key.startsWith("WIREBEAT_")));
  return spawn(process.execPath, [main, "serve", ...flags], { env, stdio: ["ignore", "pipe", "inherit"] });
}

async function addressOf(replica: ChildProcess): Promise<string> {
  for await (const line of createInterface(replica.stdout as NodeJS.ReadableStream)) {
    const address = /gRPC +(\S+)/.exec(line)?.[1];
    if (address) return address;
  }
  throw new Error("a replica did not start");
}

/** Returns how many calls failed. */
async function round(title: string, echo: Client<EchoServiceDefinition>, halfway?: () => void): Promise<number> {
  const counts = new Map([...NAMES, "failed"].map((name) => [name, 0]));
  let started = 0;
  async function caller(): Promise<void> {
    while (started < CALLS) {
      if (++started === CALLS / 2) halfway?.();
      const name = await echo.echo({ delay: { nanos: 5e6 } }).then(
        ({ serverId }) => serverId,
        () => "failed",
      );
      counts.set(name, (counts.get(name) ?? 0) + 1);
    }
  }
  await Promise.all(Array.from({ length: CALLERS }, caller));
  await print(`\n${title}`);
  for (const [name, count] of counts)
    await print(`  ${name.padEnd(6)} ${String(count).padStart(4)} ${"█".repeat(Math.ceil(count / 15))}`.trimEnd());
  return counts.get("failed") ?? 0;
}
