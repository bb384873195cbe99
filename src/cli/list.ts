import type { Command } from "commander";
import { print } from "./output.js";
import { RemoteSchema } from "./remote/schema.js";
import { addTargetFlags, TARGET_HELP, type TargetFlags, timeoutOf, withChannel } from "./target.js";

export function addListCommand(program: Command): void {
  addTargetFlags(program.command("list"))
    .description("list a server's services, or one service's methods")
    .argument("<target>", TARGET_HELP)
    .argument("[service]", "such as echo.v1.EchoService")
    .action((target: string, name: string | undefined, flags: TargetFlags) =>
      withChannel(target, flags, async (channel) => {
        const schema = new RemoteSchema(channel, timeoutOf(flags));
        if (name === undefined) return print((await schema.services()).join("\n"));
        const service = await schema.find(name);
        if (service.kind !== "service") throw new Error(`${name} is not a service; try \`wirebeat describe\``);
        for (const method of service.methods) await print(`${service.typeName}/${method.name}`);
      }),
    );
}
