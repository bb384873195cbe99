import { once } from "node:events";
import { messageOf } from "../core/rpc-error.js";
import { RpcError, Status } from "../index.js";

/** Text from a server or a file must not be able to steer the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Writes a result to standard output, at its reader's pace. It is dropped if the reader has gone. */
export async function print(text: string): Promise<void> {
  if (process.stdout.write(`${printable(text)}\n`)) return;
  await once(process.stdout, "drain").catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") throw error;
  });
}

/** Writes progress or a problem to standard error. */
export function note(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}

export function describeError(error: unknown): string {
  return error instanceof RpcError ? `${Status[error.code]}: ${error.message}` : messageOf(error);
}
