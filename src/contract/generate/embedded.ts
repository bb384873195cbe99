// protoc, buf and our compiler give the same file as different bytes. A module embeds the one form that is made here.

import { create, type DescFile, type Message, type Registry, toBinary } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorSetSchema, SourceCodeInfoSchema } from "@bufbuild/protobuf/wkt";
import { camelCase } from "../names.js";
import { respelledDefault } from "../proto-files/default-value.js";
import { type Element, elementsOf } from "../proto-files/elements.js";
import { orderOptions } from "./option-order.js";

/** A FileDescriptorSet of one file, with its options and the comments of its declarations. It tidies the file's own parts. */
export function embeddedDescriptor(file: DescFile, registry: Registry): Uint8Array {
  // buf adds a field of its own, which is unknown here.
  const proto: FileDescriptorProto = Object.assign(Object.create(Object.getPrototypeOf(file.proto)), file.proto, {
    $unknown: undefined,
  });
  const elements = elementsOf(proto);
  const holders: { options?: Message | undefined }[] = [proto];
  for (const { kind, proto: declared } of elements) {
    holders.push(declared, ...(kind === "message" ? declared.extensionRange : []));
    if (kind !== "field" && kind !== "extension") continue;
    declared.jsonName ||= camelCase(declared.name);
    if (declared.defaultValue) declared.defaultValue = respelledDefault(declared);
  }
  for (const holder of holders) holder.options &&= orderOptions(holder.options, registry);
  proto.sourceCodeInfo = commentsOf(file.proto, elements);
  return toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file: [proto] }));
}

function commentsOf(file: FileDescriptorProto, elements: readonly Element[]): FileDescriptorProto["sourceCodeInfo"] {
  const locations = (file.sourceCodeInfo?.location ?? []).filter(
    (each) => each.leadingComments || each.trailingComments,
  );
  const byPath = new Map(locations.map((each) => [each.path.join(), each]));
  const tidy = (text: string): string | undefined =>
    text.trim() ? `${text.replaceAll("\r", "").trimEnd()}\n` : undefined;
  const location = elements.flatMap(({ path }) => {
    const found = byPath.get(path.join());
    const [leadingComments, trailingComments] = found ? [found.leadingComments, found.trailingComments].map(tidy) : [];
    if (!leadingComments && !trailingComments) return [];
    // Tools print declarations in the order of their lines. The compilers count columns in different ways.
    return { path: [...path], span: [found?.span[0] ?? 0, 0, 0], leadingComments, trailingComments };
  });
  return location.length > 0 ? create(SourceCodeInfoSchema, { location }) : undefined;
}
