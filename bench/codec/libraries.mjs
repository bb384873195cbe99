// Gives each library's decoder and encoder for a message, as its own documentation has them called.
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createFileRegistry, fromBinary, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { buildSync } from "esbuild";
import protobuf from "protobufjs";
import { loadProto } from "wirebeat";
import { OrderService } from "../peers/code-first-orders.mjs";

const FILES = ["bench/protos/bench/v1/orders.proto", "bench/codec/shapes.proto"];
const buf = (...args) => execFileSync(process.execPath, ["node_modules/@bufbuild/buf/bin/buf", ...args]);
const usual = (type) => ({ decode: (bytes) => type.decode(bytes), encode: (value) => type.encode(value).finish() });

async function generate(folder) {
  const protos = join(folder, "protos");
  for (const [index, file] of FILES.entries()) cpSync(file, join(protos, `${index}.proto`));
  symlinkSync(resolve("node_modules"), join(folder, "node_modules"));
  buf("generate", protos, "--template", "buf.gen.yaml", "--output", folder);
  buf("build", protos, "--as-file-descriptor-set", "-o", join(folder, "set.binpb"));
  const stubs = {};
  for (const index of FILES.keys()) {
    const outfile = join(folder, `${index}.mjs`);
    buildSync({ entryPoints: [join(folder, `gen/${index}.ts`)], outfile, format: "esm" });
    Object.assign(stubs, await import(outfile));
  }
  const set = fromBinary(FileDescriptorSetSchema, readFileSync(join(folder, "set.binpb")));
  return { stubs, registry: createFileRegistry(set), protos: await loadProto(toBinary(FileDescriptorSetSchema, set)) };
}

/** Resolves to a function from a message's full name to its codecs, by library. */
export async function loadLibraries() {
  const folder = mkdtempSync(join(tmpdir(), "wirebeat-codec-"));
  const { stubs, registry, protos } = await generate(folder).finally(() => rmSync(folder, { recursive: true }));
  const root = protobuf.loadSync(FILES);
  return (name) => {
    const desc = registry.getMessage(name);
    return {
      Wirebeat: usual(desc.name === "Order" ? OrderService.methods.place.requestType : protos.message(name)),
      "ts-proto": usual(stubs[desc.name]),
      protobufjs: usual(root.lookupType(name)),
      "protobuf-es": { decode: (bytes) => fromBinary(desc, bytes), encode: (value) => toBinary(desc, value) },
    };
  };
}
