import { randomUUID } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import { Customer } from "../../shipped-contracts.js";

export interface Spooled {
  /** The position in the import. */
  readonly index: number;
  readonly customer: Customer;
}

const BLOCK_CUSTOMERS = 1024;

/** Holds an import until its stream ends: the last block in memory, the rest in a file with no name. */
export class Spool {
  /** The size of the file. */
  bytes = 0;
  readonly #blockSizes: number[] = [];
  #block: Spooled[] = [];
  #file: FileHandle | undefined;

  async add(entry: Spooled): Promise<void> {
    if (this.#block.push(entry) < BLOCK_CUSTOMERS) return;
    const bytes = encode(this.#block);
    this.#block = [];
    this.#file ??= await openNameless();
    await this.#file.appendFile(bytes);
    this.#blockSizes.push(bytes.length);
    this.bytes += bytes.length;
  }

  /** With the block that is still in memory. */
  measure(): number {
    return this.bytes + encode(this.#block).length;
  }

  async *blocks(): AsyncGenerator<Spooled[]> {
    let position = 0;
    for (const size of this.#blockSizes) {
      const { buffer, bytesRead } = await (this.#file as FileHandle).read(Buffer.allocUnsafe(size), 0, size, position);
      if (bytesRead !== size) throw new Error("an import's temporary file was cut short");
      position += size;
      const reader = new BinaryReader(buffer);
      const block: Spooled[] = [];
      while (reader.pos < size)
        block.push({ index: reader.uint32(), customer: Customer.decode(reader, reader.uint32()) });
      yield block;
    }
    yield this.#block;
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }
}

function encode(block: readonly Spooled[]): Uint8Array {
  const writer = new BinaryWriter();
  for (const { index, customer } of block) Customer.encode(customer, writer.uint32(index).fork()).join();
  return writer.finish();
}

/** The system frees it when it is closed, even by a kill. */
async function openNameless(): Promise<FileHandle> {
  const path = join(tmpdir(), `wirebeat-import-${randomUUID()}`);
  const file = await open(path, "ax+", 0o600);
  await unlink(path);
  return file;
}
