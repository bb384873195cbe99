import assert from "node:assert/strict";
import { mkdtemp, rm, stat, truncate, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { createClient, Status } from "wirebeat";
import { startService } from "wirebeat/testing";
import { readChunks, writeChunks } from "./chunks.js";
import { FileService } from "./contract.js";
import { service } from "./service.js";

const running = await startService(service);
const files = createClient(FileService, running.channel);
const folder = await mkdtemp(join(tmpdir(), "files-test-"));
after(() => Promise.all([running.close(), rm(folder, { recursive: true })]));

test("a gibibyte goes up and comes down with progress, without being held in memory", async () => {
  const size = 2 ** 30;
  const source = join(folder, "source");
  const copy = join(folder, "copy");
  await writeFile(source, "");
  await truncate(source, size);
  const reported = { up: 0, down: 0 };
  const reportingTo = (way: "up" | "down") => ({
    callbacks: {
      progress({ bytes }: { bytes: bigint }) {
        reported[way] = Number(bytes);
      },
    },
  });

  const id = await files.upload(readChunks(source), reportingTo("up"));
  await writeChunks(copy, files.download(id, reportingTo("down")));

  assert.equal((await stat(copy)).size, size);
  assert.deepEqual(reported, { up: size, down: size });
  assert.ok(process.resourceUsage().maxRSS < 400 * 1024, "the peak of memory is under 400 MiB");
});

test("an unknown file is not found", async () => {
  await assert.rejects(writeChunks(join(folder, "none"), files.download({ id: "../x" })), { code: Status.NOT_FOUND });
});
