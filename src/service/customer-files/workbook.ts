import { readFile, stat } from "node:fs/promises";
import { inflateRawSync } from "node:zlib";
import { messageOf } from "../../core/rpc-error.js";

export interface Sheet {
  readonly sheet: string;
  /** Numbers are text, with every digit that the file has. */
  readonly data: readonly (readonly unknown[])[];
}

const MAX_BYTES = 256 * 1024 * 1024;
const MAX_CELLS = 20_000_000;
const MAX_PARTS = 1000;
const PART_START = Buffer.from("PK\x03\x04", "latin1");
// A cell that has content, or a row.
const PLACE = /<(?:\w+:)?(?:c|row)\s(?:[^<>]*\s)?r\s*=\s*["']([A-Za-z]*)(\d+)["'][^<>]*(?<!\/)>/g;

class TooLarge extends Error {
  constructor(what: string) {
    super(`the workbook is too large, as it has over ${what}; save its customers as CSV`);
  }
}

export async function readWorkbook(path: string): Promise<Sheet[]> {
  if ((await stat(path)).size > MAX_BYTES) throw new TooLarge("256 MiB");
  const bytes = await readFile(path);
  try {
    checkSize(bytes);
    const { default: read } = await import("read-excel-file/node");
    return await read(bytes, { parseNumber: (text) => (/^-?\d+$/.test(text) ? text : String(Number(text))) });
  } catch (cause) {
    if (cause instanceof TooLarge) throw cause;
    throw new Error(
      `this is a workbook or an archive that cannot be read as .xlsx (${messageOf(cause)}); save its customers as .xlsx or CSV`,
      { cause },
    );
  }
}

/**
 * The library unpacks every XML part into memory and fills each sheet out to a rectangle, with no limit on either.
 * It finds parts by their own headers and not by the archive's directory, so this does the same.
 */
function checkSize(bytes: Buffer): void {
  let [bytesLeft, cells, parts] = [MAX_BYTES, 0, 0];
  for (let at = 0; at >= 0 && at + 30 < bytes.length; at = bytes.indexOf(PART_START, at + 4)) {
    const nameEnd = at + 30 + bytes.readUInt16LE(at + 26);
    if (!/\.(xml|rels)$/.test(bytes.toString("latin1", nameEnd - 5, nameEnd))) continue;
    if (++parts > MAX_PARTS) throw new TooLarge("1,000 parts");
    const declared = bytes.readUInt32LE(at + 22);
    const rest = bytes.subarray(nameEnd + bytes.readUInt16LE(at + 28));
    const xml = bytes.readUInt16LE(at + 8) === 0 ? rest.subarray(0, declared || undefined) : inflate(rest, bytesLeft);
    // The largest size only says that the real one is given elsewhere.
    bytesLeft -= Math.max(xml?.length ?? Infinity, declared === 0xffff_ffff ? 0 : declared);
    if (!xml || bytesLeft <= 0) throw new TooLarge("256 MiB when unpacked");
    cells += areaOf(xml.toString("latin1"));
    if (cells > MAX_CELLS) throw new TooLarge("20 million cells, counting the empty ones between");
  }
}

function inflate(packed: Buffer, maxOutputLength: number): Buffer | undefined {
  try {
    return inflateRawSync(packed, { maxOutputLength });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE") return undefined;
    throw error;
  }
}

function areaOf(xml: string): number {
  let [rows, filledRows, columns] = [0, 0, 0];
  for (const [, letters = "", row] of xml.matchAll(PLACE)) {
    let column = 0;
    for (const letter of letters) column = column * 26 + letter.charCodeAt(0) - 64;
    columns = Math.max(columns, column);
    rows = Math.max(rows, Number(row));
    if (column > 0) filledRows = Math.max(filledRows, Number(row));
  }
  return Math.max(rows, filledRows * columns);
}
