import type { Command } from "commander";
import { type Printable, ProtoPrinter } from "../contract/print.js";
import { print } from "./output.js";
import { addBrowseFlags, type BrowseFlags, browse } from "./remote/browse.js";
import { optionsOf } from "./remote/option-text.js";

export function addDescribeCommand(program: Command): void {
  addBrowseFlags(program.command("describe"))
    .description("show a server's contracts, with their comments")
    .argument("[symbol]", "a service, method, message or enum (default: every service)")
    .action((target: string | undefined, named: string | undefined, flags: BrowseFlags) =>
      browse(target, named, flags, async (schema, symbol) => {
        const shown = new Set<Printable>();
        for (const name of symbol === undefined ? await schema.services() : [symbol])
          shown.add(await schema.find(name));
        // The loop also visits what it adds, so a method comes with every type needed to call it.
        for (const desc of shown) for (const type of typesUsedBy(desc)) shown.add(type);
        const printer = new ProtoPrinter({ optionsOf: (desc) => optionsOf(desc, schema.registry) });
        const texts = [...shown].map((desc) => [`${fullName(desc)}:`, ...printer.element(desc)].join("\n"));
        await print(texts.join("\n\n"));
      }),
    );
}

function fullName(desc: Printable): string {
  return desc.kind === "rpc" ? `${desc.parent.typeName}/${desc.name}` : desc.typeName;
}

function typesUsedBy(desc: Printable): Printable[] {
  if (desc.kind === "rpc") return [desc.input, desc.output];
  if (desc.kind !== "message") return [];
  return desc.fields
    .flatMap((field) => field.message ?? field.enum ?? [])
    .filter((type) => !type.typeName.startsWith("google.protobuf.") && type.parent !== desc);
}
