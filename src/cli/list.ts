import type { Command } from "commander";
import { print } from "./output.js";
import { addBrowseFlags, type BrowseFlags, browse } from "./remote/browse.js";

export function addListCommand(program: Command): void {
  addBrowseFlags(program.command("list"))
    .description("list a server's services, or one service's methods")
    .argument("[service]", "such as echo.v1.EchoService")
    .action((target: string | undefined, named: string | undefined, flags: BrowseFlags) =>
      browse(target, named, flags, async (schema, name) => {
        if (name === undefined) return print((await schema.services()).join("\n"));
        const service = await schema.find(name);
        if (service.kind !== "service") throw new Error(`${name} is not a service; try \`wirebeat describe\``);
        for (const method of service.methods) await print(`${service.typeName}/${method.name}`);
      }),
    );
}
