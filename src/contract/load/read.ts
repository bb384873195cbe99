import { readFile } from "node:fs/promises";
import type { FileRegistry } from "@bufbuild/protobuf";
import { messageOf } from "../../core/rpc-error.js";
import { decodeFileSet, registryOf } from "./file-set.js";

const PROBLEMS = new Map<unknown, string>([
  ["ENOENT", "there is no such file"],
  ["EISDIR", "it is a folder; name the .proto files in it"],
]);

export async function readProtoFiles(files: readonly string[], includeDirs: readonly string[]): Promise<FileRegistry> {
  const { compile } = await import("../proto-files/compile.js");
  return compile(files, includeDirs);
}

/** Links descriptor sets, each given as its bytes or its path. */
export async function readDescriptorSets(sets: readonly (string | Uint8Array)[]): Promise<FileRegistry> {
  try {
    const contents = await Promise.all(sets.map((set) => (typeof set === "string" ? readFile(set) : set)));
    const files = contents.flatMap(decodeFileSet);
    if (files.length === 0) throw new Error("it holds no files");
    return registryOf(files);
  } catch (cause) {
    const names = sets.map((set) => (typeof set === "string" ? set : "the bytes given")).join(", ");
    const problem = PROBLEMS.get((cause as NodeJS.ErrnoException).code) ?? messageOf(cause);
    throw new Error(`cannot use ${names} as a descriptor set: ${problem}`, { cause });
  }
}

/** A path is a descriptor set's unless it ends in .proto. */
export function readContract(
  sources: readonly (string | Uint8Array)[],
  includeDirs: readonly string[],
): Promise<FileRegistry> {
  const files = sources.filter((source): source is string => typeof source === "string" && /\.proto$/i.test(source));
  if (files.length === 0) return readDescriptorSets(sources);
  if (files.length < sources.length) throw new TypeError("give either .proto files or descriptor sets, not both");
  return readProtoFiles(files, includeDirs);
}
