import { randomUUID } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { RpcError, type ServiceSetup, Status } from "wirebeat";
import { type Chunks, readChunks, writeChunks } from "./chunks.js";
import { FileService } from "./contract.js";

async function* reporting(chunks: Chunks, progress: (at: { bytes: bigint }) => unknown): Chunks {
  let bytes = 0n;
  for await (const chunk of chunks) {
    yield chunk;
    bytes += BigInt(chunk.data.length);
    await progress({ bytes });
  }
}

export const service: ServiceSetup = {
  name: "files",
  async start(server) {
    const store = await mkdtemp(join(tmpdir(), "files-"));
    const stored = new Set<string>();

    server.add(FileService, {
      async upload(chunks, _call, { progress }) {
        const id = randomUUID();
        // A cancelled upload throws here, so half a file is never listed.
        await writeChunks(join(store, id), reporting(chunks, progress));
        stored.add(id);
        return { id };
      },
      download({ id }, _call, { progress }) {
        if (!stored.has(id)) throw new RpcError(Status.NOT_FOUND, "there is no such file");
        return reporting(readChunks(join(store, id)), progress);
      },
    });

    // This runs after the last call has drained.
    return () => rm(store, { recursive: true });
  },
};
