// Loads the modules in out/ of the .proto files that it is given. A random value of each file's widest message goes
// from protobuf-es through the module and back. It prints the counts and the messages that came back changed.

import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { builtInFile, registryOf } from "../../src/contract/load/file-set.js";
import { randomMessages } from "../contract/support/random-message.js";

const names = process.argv.slice(2);
const moduleOf = (name: string) => resolve("out", name.replace(/proto$/, "js"));

function embedded(name: string): FileDescriptorProto {
  const [, text] = /^ {2}return "(.*)";$/m.exec(readFileSync(moduleOf(name), "utf8"));
  return fromBinary(FileDescriptorSetSchema, Buffer.from(text, "base64")).file[0];
}

const files = new Set(names);
const protos = [];
for (const name of files) {
  protos.push(embedded(name));
  for (const imported of protos.at(-1).dependency) if (!builtInFile(imported)) files.add(imported);
}
const registry = registryOf(protos);
const random = randomMessages(1);
const result = { compared: 0, differing: [] };
for (const name of names) {
  const exported: any[] = Object.values(await import(pathToFileURL(moduleOf(name)).href));
  const { messages, services } = registry.getFile(name);
  for (const { typeName, methods } of services) {
    const service = exported.find(({ fullName }) => fullName === typeName);
    const inputs = Object.values<any>(service.methods).map(({ requestType }) => requestType.$type);
    if (inputs.join() !== methods.map(({ input }) => input.typeName).join()) result.differing.push(typeName);
  }
  const [desc] = messages.toSorted((one, other) => other.fields.length - one.fields.length);
  if (!desc) continue;
  const type = exported.find(({ $type }) => $type === desc.typeName);
  const sent = Buffer.from(toBinary(desc, random(desc).message));
  const value = type.decode(sent);
  const back = toBinary(desc, fromBinary(desc, type.encode(value).finish()));
  // A field that the module did not know would come back too, by way of a symbol.
  const isKnown = Object.getOwnPropertySymbols(value).every((key) => !value[key]);
  if (!isKnown || !sent.equals(back)) result.differing.push(desc.typeName);
  result.compared++;
}
console.log(JSON.stringify(result));
