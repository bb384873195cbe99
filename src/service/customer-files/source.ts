import { isUtf8 } from "node:buffer";
import { createWriteStream } from "node:fs";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { declaredEncoding, decodeText, openInput } from "../../cli/text-input.js";
import { asWindows1252, doubtAbout } from "./windows-1252.js";
import type { Sheet } from "./xlsx/workbook.js";

/** A file that can be read as text again and again. */
export interface Source {
  /** Whether it is read as Windows-1252 only because it is not UTF-8. */
  readonly guessed: boolean;
  text(): AsyncIterable<string>;
}

// Bytes that Windows-1252 text does not have by chance, as it has the valid UTF-8 of É followed by an apostrophe.
const SURELY_UTF8 = /[\xc2-\xc5][\x80-\xbf]|[\xe1-\xf4][\x80-\xbf]{2}|([\xc6-\xdf][\x80-\xbf]){2}/;
const NOT_WINDOWS_1252 = /[\x81\x8d\x8f\x90\x9d]/;
// A zip archive, perhaps after the blanks that a careless download adds, or the container of older Office files.
const OFFICE_FILE = /^((efbbbf|0d|0a|20|09)*504b0304|d0cf11e0)/;

/** A pipe is first copied into `scratch`, since a file is checked whole before any of it is imported. */
export async function openSource(
  given: string,
  scratch: string,
  chosen: string | undefined,
): Promise<Source | Sheet[]> {
  const regular = given !== "-" && (await stat(given).catch(() => undefined))?.isFile();
  const path = regular ? given : join(scratch, "input");
  if (!regular) await pipeline(await openInput(given), createWriteStream(path));
  const signature = await signatureOf(path);
  if (OFFICE_FILE.test(signature)) return (await import("./xlsx/workbook.js")).openWorkbook(path);
  if (signature.startsWith("1f8b")) throw new Error("this is a gzip archive; unpack it first");
  const encoding = chosen ?? (await detectEncoding(await openInput(path)));
  return {
    guessed: !chosen && encoding === "windows-1252",
    async *text() {
      const bytes = await openInput(path);
      if (encoding !== "windows-1252") yield* decodeText(bytes, encoding);
      else for await (const chunk of bytes) yield asWindows1252(chunk.toString("latin1"));
    },
  };
}

async function signatureOf(path: string): Promise<string> {
  for await (const chunk of await openInput(path)) return chunk.toString("hex", 0, 32);
  return "";
}

export function countLineEnds(text: string): number {
  return text.match(/\r\n?|\n/g)?.length ?? 0;
}

/** Without a mark, a file is UTF-8 if all of it is, and Windows-1252 if none of its other characters are and its words look right. */
async function detectEncoding(bytes: AsyncIterable<Buffer>): Promise<string> {
  const firstLine: { utf8?: number; other?: number } = {};
  let declared: string | undefined;
  let doubt: string | undefined;
  let line = 0;
  let rest = "";
  const examine = (text: string): void => {
    for (const [index, each] of /[\x80-\xff]/.test(text) ? text.split(/\r\n?|\n/).entries() : []) {
      if (!/[\x80-\xff]/.test(each)) continue;
      if (SURELY_UTF8.test(each)) firstLine.utf8 ??= line + index;
      if (isUtf8(Buffer.from(each, "latin1"))) continue;
      firstLine.other ??= line + index;
      if (declared || NOT_WINDOWS_1252.test(each)) {
        throw new Error(
          `line ${line + index} is not ${declared ? "UTF-8" : "UTF-8 or Windows-1252"}; save the file as UTF-8, or name its encoding with --encoding`,
        );
      }
      const reason = doubt ? undefined : doubtAbout(each);
      if (reason) doubt = `line ${line + index} is not UTF-8, and its encoding is in doubt: ${reason}`;
    }
    line += countLineEnds(text);
  };
  for await (const chunk of bytes) {
    if (line === 0) {
      declared = declaredEncoding(chunk);
      if (declared && declared !== "utf-8") return declared;
      line = 1;
    }
    const text = rest + chunk.toString("latin1");
    // Cut after a byte that ends a character, and not between a CR and its LF.
    const cut = text.length - (/[\r\x80-\xff]{0,4096}$/.exec(text.slice(-4096))?.[0].length ?? 0);
    examine(text.slice(0, cut));
    rest = text.slice(cut);
  }
  examine(rest);
  if (firstLine.utf8 && firstLine.other) {
    throw new Error(
      `line ${firstLine.utf8} has UTF-8 but line ${firstLine.other} has bytes that are not; save the file in one encoding, or name it with --encoding`,
    );
  }
  if (doubt) throw new Error(`${doubt}; name the right one with --encoding, or save the file as UTF-8`);
  return firstLine.other ? "windows-1252" : "utf-8";
}
