// Gives each library's decoder and encoder for a message, as its own documentation has them called.
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createFileRegistry, fromBinary, fromJsonString, toBinary, toJsonString } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { buildSync } from "esbuild";
import protobuf from "protobufjs";
import { build } from "rolldown";
import { loadProto } from "wirebeat";
import { OrderService } from "../peers/code-first-orders.mjs";

const FILES = ["bench/protos/bench/v1/orders.proto", "bench/codec/shapes.proto"];
const buf = (...args) => execFileSync(process.execPath, ["node_modules/@bufbuild/buf/bin/buf", ...args]);
const usual = (type) => ({ decode: (bytes) => type.decode(bytes), encode: (value) => type.encode(value).finish() });

/** The JSON codec is not exported, so it is bundled from the sources, by the tool that bundles the package. */
async function ownJson(folder) {
  const input = { form: "src/contract/json/form.ts", described: "src/contract/described.ts" };
  const output = { dir: folder, entryFileNames: "[name].mjs", chunkFileNames: "[name]-shared.mjs" };
  await build({ input, output, platform: "node", external: /^@bufbuild\// });
  return { ...(await import(join(folder, "form.mjs"))), ...(await import(join(folder, "described.mjs"))) };
}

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
  const loaded = await loadProto(toBinary(FileDescriptorSetSchema, set));
  return { stubs, registry: createFileRegistry(set), protos: loaded, json: await ownJson(folder) };
}

/** Resolves to two functions from a message's full name to its codecs, by library: for the binary form and for JSON. */
export async function loadLibraries() {
  const folder = mkdtempSync(join(tmpdir(), "wirebeat-codec-"));
  const { stubs, registry, protos, json } = await generate(folder).finally(() => rmSync(folder, { recursive: true }));
  const root = protobuf.loadSync(FILES);
  const binaryCodecs = (name) => {
    const desc = registry.getMessage(name);
    return {
      Wirebeat: usual(desc.name === "Order" ? OrderService.methods.place.requestType : protos.message(name)),
      "ts-proto": usual(stubs[desc.name]),
      protobufjs: usual(root.lookupType(name)),
      "protobuf-es": { decode: (bytes) => fromBinary(desc, bytes), encode: (value) => toBinary(desc, value) },
    };
  };
  const jsonCodecs = (name) => {
    const desc = registry.getMessage(name);
    return {
      Wirebeat: usual(json.jsonFormOf(json.messageTypeOf(desc), desc, () => registry).strict),
      "JSON.parse and stringify": {
        decode: (bytes) => JSON.parse(bytes.toString()),
        encode: (value) => Buffer.from(JSON.stringify(value)),
      },
      "protobuf-es": {
        decode: (bytes) => fromJsonString(desc, bytes.toString()),
        encode: (value) => Buffer.from(toJsonString(desc, value)),
      },
    };
  };
  return { binaryCodecs, jsonCodecs };
}
