import { createReadStream, createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";

export type Chunks = AsyncIterable<{ data: Uint8Array }>;

export async function* readChunks(path: string): Chunks {
  for await (const data of createReadStream(path, { highWaterMark: 256 * 1024 })) yield { data };
}

export async function writeChunks(path: string, chunks: Chunks): Promise<void> {
  await pipeline(async function* () {
    for await (const { data } of chunks) yield data;
  }, createWriteStream(path));
}
