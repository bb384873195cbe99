import zlib from "node:zlib";
import { type Entry, fromBufferPromise, type ZipFile } from "yauzl";
import { type Allowance, tooLarge, WorkbookError } from "./limits.js";

/** A file in the archive. It can be read again and again. */
export interface Part {
  readonly name: string;
  bytes(): AsyncIterable<Buffer>;
}

/** A workbook with more files in its archive is refused. */
const MAX_FILES = 65_535;
const END_RECORD_BYTES = 22;

export const ENCRYPTED = "the workbook is encrypted; save it again without a password";

/** The zip archive that holds a workbook's parts. */
export class Archive {
  readonly #zip: ZipFile;
  readonly #allowance: Allowance;
  readonly #entries = new Map<string, Entry | "twice">();

  private constructor(zip: ZipFile, allowance: Allowance) {
    this.#zip = zip;
    this.#allowance = allowance;
  }

  static async open(bytes: Buffer, allowance: Allowance): Promise<Archive> {
    // yauzl would refuse a name that starts with a slash, which is a danger only to those who unpack to a disk.
    const zip = await fromBufferPromise(withoutPadding(bytes), { decodeStrings: false, validateEntrySizes: true });
    if (zip.entryCount > MAX_FILES) throw tooLarge("65,535 files");
    const archive = new Archive(zip, allowance);
    for await (const entry of zip.eachEntry()) {
      const key = keyOf(entry.fileNameRaw.toString());
      archive.#entries.set(key, archive.#entries.has(key) ? "twice" : entry);
    }
    return archive;
  }

  has(name: string): boolean {
    return this.#entries.has(keyOf(name));
  }

  /** Counts the part's declared size against the limit. yauzl stops a part that turns out larger. */
  part(name: string): Part {
    const entry = this.#entries.get(keyOf(name));
    if (!entry) throw new Error(`it has no ${name}`);
    if (entry === "twice") throw new Error(`it has ${name} twice`);
    if (entry.isEncrypted()) throw new WorkbookError(ENCRYPTED);
    this.#allowance.spend("parts");
    this.#allowance.spend("bytes", entry.uncompressedSize);
    return { name, bytes: () => this.#unpack(entry) };
  }

  async *#unpack(entry: Entry): AsyncGenerator<Buffer> {
    // yauzl leaves the checksum to its caller, and Node can compute it from 20.15 on.
    const crc32: typeof zlib.crc32 | undefined = zlib.crc32;
    let checksum = 0;
    for await (const chunk of await this.#zip.openReadStreamPromise(entry)) {
      checksum = crc32?.(chunk, checksum) ?? 0;
      yield chunk;
    }
    if (crc32 !== undefined && checksum !== entry.crc32) throw new Error("its checksum is wrong");
  }
}

/** Names of parts ignore case, and writers differ in their slashes and in what they percent-encode. */
function keyOf(name: string): string {
  const decoded = name.replace(/(%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
  return decoded.replaceAll("\\", "/").replace(/^\/+/, "").toLowerCase();
}

/** yauzl takes nothing before the first part or after the end record, where a download may have added a line break. */
function withoutPadding(bytes: Buffer): Buffer {
  const end = bytes.length < END_RECORD_BYTES ? -1 : bytes.lastIndexOf("PK\x05\x06", -END_RECORD_BYTES, "latin1");
  if (end < 0) throw new Error("its end is missing");
  const commentBytes = bytes.readUInt16LE(end + END_RECORD_BYTES - 2);
  return bytes.subarray(bytes.indexOf("PK\x03\x04", 0, "latin1"), end + END_RECORD_BYTES + commentBytes);
}
