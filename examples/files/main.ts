// Uploads a file and downloads it again, with progress, in flat memory.
//
//   npx jiti examples/files/main.ts SOURCE COPY
import { randomUUID } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { connect, createClient, createServer, defineService, field, message, RpcError, rpc, Status } from "wirebeat";

const Chunk = message("Chunk", { data: field.bytes(1) });
const FileId = message("FileId", { id: field.string(1) });
const callbacks = { progress: rpc.notify(2, message("Progress", { bytes: field.uint64(1) })) };

const FileService = defineService("files.v1.FileService", {
  upload: rpc.clientStream(Chunk, FileId, { callbacks }),
  download: rpc.serverStream(FileId, Chunk, { callbacks }),
});

async function* chunksOf(path: string) {
  for await (const data of createReadStream(path, { highWaterMark: 256 * 1024 })) yield { data };
}

async function* dataOf(chunks: AsyncIterable<{ data: Uint8Array }>) {
  for await (const { data } of chunks) yield data;
}

async function* reporting(chunks: AsyncIterable<{ data: Uint8Array }>, progress: (at: { bytes: bigint }) => unknown) {
  let bytes = 0n;
  for await (const chunk of chunks) {
    yield chunk;
    bytes += BigInt(chunk.data.length);
    await progress({ bytes });
  }
}

const store = await mkdtemp(join(tmpdir(), "files-"));
const stored = new Set<string>();

const server = createServer().add(FileService, {
  async upload(chunks, _call, { progress }) {
    const id = randomUUID();
    // A cancelled upload throws here, so half a file is never listed.
    await pipeline(dataOf(reporting(chunks, progress)), createWriteStream(join(store, id)));
    stored.add(id);
    return { id };
  },
  download({ id }, _call, { progress }) {
    if (!stored.has(id)) throw new RpcError(Status.NOT_FOUND, "there is no such file");
    return reporting(chunksOf(join(store, id)), progress);
  },
});

function shown(verb: string) {
  let next = 0n;
  const progress = ({ bytes }: { bytes: bigint }) => {
    if (bytes < next) return;
    next += 256n << 20n;
    console.log(`${verb} ${bytes >> 20n} MiB`);
  };
  return { callbacks: { progress } };
}

const [source = "package.json", copy = join(store, "copy")] = process.argv.slice(2);
const channel = connect(await server.listen("127.0.0.1:0"));
const files = createClient(FileService, channel);
try {
  const id = await files.upload(chunksOf(source), shown("uploaded"));
  await pipeline(dataOf(files.download(id, shown("downloaded"))), createWriteStream(copy));
  console.log(`peak memory ${Math.round(process.resourceUsage().maxRSS / 1024)} MiB`);
} finally {
  await channel.close();
  await server.close();
  await rm(store, { recursive: true });
}
