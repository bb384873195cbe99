import type { Command } from "commander";
import { addServiceFlags, type ServiceFlags, timeoutOf, withChannel } from "../../cli/target.js";
import { repeated } from "../../flags/flag-table.js";
import { aChoice, anEncoding, parseFlag } from "../../flags/values.js";
import { createClient } from "../../index.js";
import { CustomerServiceDefinition } from "../../shipped-contracts.js";
import { parseChoices } from "./choices.js";
import { COLUMNS } from "./columns.js";

export function addCustomersCommand(program: Command): void {
  const group = program.command("customers").description("import customers from a file, or export them");
  group
    .command("import")
    .description("create a customer for each row; running it again doubles nothing")
    .argument("<file>", "CSV, TSV, .xlsx, JSON or JSON Lines, or - for standard input")
    .option("--dry-run", "store nothing, and report what would happen")
    .option("--encoding <name>", "such as shift_jis (default: UTF-8, UTF-16 or Windows-1252, whichever it is)")
    .option(
      "--column <header=column>",
      'which of ours a column is, as in "Vorname=first_name" or "Customer ID=ignore"; repeatable',
      repeated,
    )
    .addHelpText(
      "after",
      `\nThe columns are ${COLUMNS.join(", ")}.\n--column also takes full_name, which is split in two.\nOnly first_name and email are required. It exits 1 if any row is refused.`,
    )
    .action((file: string, flags: ServiceFlags & { dryRun?: boolean; encoding?: string; column?: string[] }) =>
      withChannel(flags.target, flags, async (channel) => {
        const encoding = flags.encoding && parseFlag("--encoding", anEncoding, flags.encoding);
        const choices = parseChoices(flags.column ?? []);
        const options = { dryRun: flags.dryRun, encoding, choices, timeoutMs: timeoutOf(flags) };
        await (await import("./import.js")).importCustomers(
          createClient(CustomerServiceDefinition, channel),
          file,
          options,
        );
      }),
    );
  group
    .command("export")
    .description("write every customer")
    .argument("[file]", "default: standard output")
    .option(
      "--format <name>",
      "csv or jsonl (default: jsonl for a file named .jsonl, .ndjson or .json, and otherwise csv)",
    )
    .action((file: string | undefined, flags: ServiceFlags & { format?: string }) =>
      withChannel(flags.target, flags, async (channel) => {
        if (!flags.format && /\.(tsv|xlsx?|ods)$/i.test(file ?? ""))
          throw new Error("an export is CSV or JSON Lines; name the file .csv or .jsonl");
        const format = parseFlag(
          "--format",
          aChoice("csv", "jsonl"),
          flags.format ?? (/\.(jsonl?|ndjson)$/i.test(file ?? "") ? "jsonl" : "csv"),
        );
        const customers = createClient(CustomerServiceDefinition, channel);
        await (await import("./export.js")).exportCustomers(
          customers,
          file === "-" ? undefined : file,
          format,
          timeoutOf(flags),
        );
      }),
    );
  for (const each of group.commands) addServiceFlags(each);
}
