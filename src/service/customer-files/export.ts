import { createReadStream, createWriteStream, rmSync } from "node:fs";
import { realpath, rename, stat } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { note, printable } from "../../cli/output.js";
import { toDate } from "../../core/time.js";
import type { Client } from "../../index.js";
import type { Customer, CustomerServiceDefinition } from "../../shipped-contracts.js";
import { COLUMNS, toCells } from "./columns.js";
import { escapeFormulas } from "./formulas.js";
import { Progress } from "./progress.js";

export type ExportFormat = "csv" | "jsonl";

const CHUNK_CHARACTERS = 64 * 1024;

export function csvLine(cells: readonly string[]): string {
  const quoted = cells
    .map(escapeFormulas)
    .map((cell) => (/[",;\t\r\n]|^\s|\s$/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell));
  return `${quoted.join()}\r\n`;
}

function jsonLine(customer: Customer): string {
  return `${JSON.stringify({ ...customer, createTime: toDate(customer.createTime), updateTime: toDate(customer.updateTime) })}\n`;
}

/** To standard output if there is no path. A file is replaced only once the new one is whole. */
export async function exportCustomers(
  customers: Client<CustomerServiceDefinition>,
  path: string | undefined,
  format: ExportFormat,
  timeoutMs: number | undefined,
): Promise<void> {
  const progress = new Progress();
  let count = 0;

  async function* text(): AsyncGenerator<string> {
    // Without the mark, Excel reads a file as a local code page.
    let chunk = format === "csv" ? (path ? "\ufeff" : "") + csvLine(COLUMNS) : "";
    for await (const { customer } of customers.exportCustomers({}, { timeoutMs })) {
      if (customer) chunk += format === "csv" ? csvLine(toCells(customer)) : jsonLine(customer);
      if (++count % 10_000 === 0 && path) progress.show(`exporting: ${count} customers`);
      if (chunk.length < CHUNK_CHARACTERS) continue;
      yield chunk;
      chunk = "";
    }
    yield chunk;
  }

  async function* forTerminal(chunks: AsyncIterable<string>): AsyncGenerator<string> {
    for await (const chunk of chunks) yield printable(chunk.replaceAll("\r\n", "\n"));
  }

  if (!path) return pipeline(process.stdout.isTTY ? forTerminal(text()) : text(), process.stdout, { end: false });
  const existing = await stat(path).catch(() => undefined);
  if (existing?.isFile()) await refuseIfBinary(path);
  // A device or a pipe is written to as it is.
  const target = existing?.isFile() ? await realpath(path) : path;
  const partial = existing && !existing.isFile() ? target : `${target}.${process.pid}.partial`;
  if (partial !== target)
    process.once("exit", () => rmSync(partial, { force: true })).once("SIGINT", () => process.exit(130));
  try {
    await pipeline(text(), createWriteStream(partial, { mode: existing?.mode, flush: partial !== target }));
    if (partial !== target) await rename(partial, target);
  } catch (cause) {
    const { code, syscall } = cause as NodeJS.ErrnoException;
    throw syscall
      ? new Error(`cannot write ${path}: ${code === "ENOENT" ? "its folder does not exist" : code}`, { cause })
      : cause;
  } finally {
    progress.clear();
  }
  note(`${count} customers written to ${path}`);
}

/** An export replaces an earlier one, but never a database or a workbook that was named by mistake. */
async function refuseIfBinary(path: string): Promise<void> {
  const start = await buffer(createReadStream(path, { end: 255 }));
  const utf16 = /^(fffe|feff)/.test(start.toString("hex", 0, 2));
  if (start.includes(0) && !utf16)
    throw new Error(`${path} exists and is not a text file, so it is left alone; choose another name`);
}
