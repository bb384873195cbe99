import type { Declarations, ServiceSetup } from "./setup.js";

/**
 * Runs a service as this process's program, with flags and variables, `--help`, PORT, TLS, tokens, limits, workers,
 * logs and traces. It resolves once SIGTERM or SIGINT has drained the service, and the process then ends, so clean up
 * in what `start` returns. A start that cannot work prints one line and exits with 1.
 */
export async function runService<const Settings extends Declarations = Record<never, never>>(
  setup: ServiceSetup<Settings>,
): Promise<void> {
  // Loaded here, so that a program that only makes calls starts without it.
  const { runCommandLine } = await import("./command-line.js");
  await runCommandLine(setup);
}
