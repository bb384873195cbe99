import { Command } from "commander";
import { messageOf } from "../core/rpc-error.js";
import { addFlags, variableOf } from "../flags/flag-table.js";
import { oneLine } from "./logging.js";
import { serve } from "./process.js";
import type { Declarations, ServiceSetup } from "./setup.js";
import { UserService } from "./user-service.js";

/** Reads this process's flags and variables, and serves until it is stopped. A failure ends the process. */
export async function runCommandLine<Settings extends Declarations>(setup: ServiceSetup<Settings>): Promise<void> {
  const label = typeof setup?.name === "string" && setup.name ? setup.name : "runService";
  const complain = (problem: string): void => void process.stderr.write(`${oneLine(`${label}: ${problem}`)}\n`);
  // Node exits when nothing is left to wait for, even though a promise is pending.
  const stranded = (): void => {
    complain("its start or its cleanup waits for something that can never happen");
    process.exit(1);
  };
  process.once("beforeExit", stranded);
  // The reader of the start lines may go away while the service runs.
  process.stdout.on("error", () => {});
  try {
    const service = new UserService(setup);
    const command = addFlags(new Command(setup.name), service.flags)
      .description(setup.description ?? "")
      .addHelpText(
        "after",
        `\nEach flag is also an environment variable, such as ${variableOf(setup.name, "logLevel")}. The flag wins.` +
          "\nWithout --listen, it listens on PORT: on every interface if it has TLS and authentication, or --insecure.",
      )
      .configureOutput({ outputError: (text) => complain(text.replace(/^error: /, "").trim()) });
    await serve(await service.plan(command.parse().opts(), process.env));
  } catch (error) {
    complain(messageOf(error));
    // Whatever a failed start has opened would keep the process alive.
    process.exit(1);
  }
  process.off("beforeExit", stranded);
}
