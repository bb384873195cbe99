import type { MethodInfo } from "../core/definition.js";
import { decodeFileSet } from "./load/file-set.js";

/**
 * In a method's comment, this says that a repeat with the same `request_id` has no further effect. It is a comment and
 * not an option, so that a contract needs no import of ours to compile in any language.
 */
export const DEDUPLICATED = "wirebeat:deduplicated";

// In descriptor.proto: FileDescriptorProto.service, and ServiceDescriptorProto.method.
const [SERVICE, METHOD] = [6, 2];

const markedPaths = new WeakMap<Uint8Array, Set<string>>();

export function isDeduplicated({ path }: MethodInfo, descriptorSet: Uint8Array | undefined): boolean {
  if (!descriptorSet) return false;
  const marked = markedPaths.get(descriptorSet) ?? findMarked(descriptorSet);
  markedPaths.set(descriptorSet, marked);
  return marked.has(path);
}

function findMarked(descriptorSet: Uint8Array): Set<string> {
  const marked = new Set<string>();
  for (const file of decodeFileSet(descriptorSet)) {
    for (const { path, leadingComments } of file.sourceCodeInfo?.location ?? []) {
      if (path.length !== 4 || path[0] !== SERVICE || path[2] !== METHOD) continue;
      if (!leadingComments.split("\n").some((line) => line.trim() === DEDUPLICATED)) continue;
      const service = file.service[path[1] as number];
      marked.add(`/${file.package && `${file.package}.`}${service?.name}/${service?.method[path[3] as number]?.name}`);
    }
  }
  return marked;
}
