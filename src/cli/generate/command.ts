import { type Command, Option } from "commander";
import { IMPORT_EXTENSIONS } from "../../contract/generate/paths.js";
import { addImportPathFlag } from "../remote/local-schema.js";
import type { GenerateFlags } from "./run.js";

const NOTES = `
A folder stands for all the .proto files in it, and is the root of their imports unless it lies in an --import-path.
Imported files get modules too. Given only folders, it also removes the generated modules in --out that it no longer writes.
A folder inside an --import-path answers only for the same folder inside --out.`;

export function addGenerateCommand(program: Command): void {
  const command = program
    .command("generate")
    .description("write TypeScript for .proto files")
    .argument("<source...>", ".proto files, or folders of them")
    .requiredOption("--out <folder>", "where the modules go");
  addImportPathFlag(command)
    .addOption(
      new Option("--import-extension <extension>", "in imports between the modules; Node's type stripping needs ts")
        .choices(IMPORT_EXTENSIONS)
        .default("js"),
    )
    .addOption(new Option("--watch", "write again after each change, until it is interrupted").conflicts("check"))
    .option("--check", "write nothing, and fail if the modules are out of date")
    .addHelpText("after", NOTES)
    .action(async (sources: string[], flags: GenerateFlags) => {
      const { runGenerate } = await import("./run.js");
      await runGenerate(sources, flags);
    });
}
