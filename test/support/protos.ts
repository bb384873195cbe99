import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { BUF, run } from "./processes.js";
import { tempDir } from "./toolkit.js";

export const GOOGLE = resolve("node_modules/google-proto-files");
export const ETCD = resolve("node_modules/etcd3/proto/rpc.proto");

/** Both files import timestamp.proto, and the service has every kind of call. */
export const SHOP = {
  "shop/v1/item.proto": `syntax = "proto3"; package shop.v1; import "google/protobuf/timestamp.proto";
    message Item {
      int64 id = 1; string owner_email = 2; google.protobuf.Timestamp added_at = 3; repeated Item parts = 4;
      State state = 5; map<string, int32> stock = 6; oneof price { string error = 7; double cost = 8; }
      enum State { STATE_UNSPECIFIED = 0; SOLD = 1; }
    }`,
  "shop/v1/shop.proto": `syntax = "proto3"; package shop.v1;
    import "google/protobuf/timestamp.proto"; import "shop/v1/item.proto";
    message Query { int64 id = 1; google.protobuf.Timestamp since = 2; }
    service Shop {
      // Finds one item.
      rpc GetItem(Query) returns (Item) { option idempotency_level = NO_SIDE_EFFECTS; }
      rpc ListItems(Query) returns (stream Item);
      rpc AddItems(stream Item) returns (Query);
      rpc Trade(stream Query) returns (stream Item);
    }`,
};

export function folderWith(files: Record<string, string | Uint8Array>) {
  const dir = tempDir();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

/** The path of buf's descriptor set for a folder. */
export async function bufBuild(dir: string, ...flags: string[]) {
  const out = join(tempDir(), "set.binpb");
  const { code, stderr } = await run(BUF, ["build", dir, "--as-file-descriptor-set", "-o", out, ...flags]);
  if (code !== 0) throw new Error(stderr);
  return out;
}
