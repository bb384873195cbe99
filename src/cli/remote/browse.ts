import type { Command } from "commander";
import { addTargetFlags, TARGET_HELP, type TargetFlags, timeoutOf, withChannel } from "../target.js";
import { addContractFlags, type ContractFlags, readSchema } from "./local-schema.js";
import { ReflectedSchema } from "./reflected-schema.js";
import type { Schema } from "./schema.js";

export type BrowseFlags = TargetFlags & ContractFlags;

const SYMBOL = /^[./]?[A-Za-z_][\w.]*(\/\w+)?$/;

/** The target and flags of a command that only reads contracts. */
export function addBrowseFlags(command: Command): Command {
  const help = `${TARGET_HELP}; leave it out with --proto or --descriptors`;
  return addContractFlags(addTargetFlags(command)).argument("[target]", help);
}

/** Runs `work` on the contract in the flags, or else on the target's. */
export async function browse(
  target: string | undefined,
  symbol: string | undefined,
  flags: BrowseFlags,
  work: (schema: Schema, symbol: string | undefined) => Promise<void>,
): Promise<void> {
  const local = await readSchema(flags);
  // With files no target is needed, so a lone argument is the symbol unless it looks like an address.
  if (local) return work(local, symbol ?? (target !== "localhost" && SYMBOL.test(target ?? "") ? target : undefined));
  if (target === undefined) throw new Error("name a target, or give a contract with --proto or --descriptors");
  return withChannel(target, flags, (channel) => work(new ReflectedSchema(channel, timeoutOf(flags)), symbol));
}
