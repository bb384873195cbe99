import type { Command } from "commander";
import { createClient } from "../index.js";
import { HealthDefinition, ServingStatus } from "../shipped-contracts.js";
import { print } from "./output.js";
import { addTargetFlags, TARGET_HELP, type TargetFlags, withChannel } from "./target.js";

export function addHealthCommand(program: Command): void {
  addTargetFlags(program.command("health"))
    .description("print a server's health, and exit 0 only if it is SERVING")
    .argument("<target>", TARGET_HELP)
    .argument("[service]", "one service's name (default: the whole server)")
    .action((target: string, service: string | undefined, flags: TargetFlags) =>
      withChannel(target, flags, async (channel) => {
        const { status } = await createClient(HealthDefinition, channel).check({ service });
        await print(ServingStatus[status] ?? "UNKNOWN");
        if (status !== ServingStatus.SERVING) process.exitCode = 1;
      }),
    );
}
