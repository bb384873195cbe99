import type { AnyDesc, DescFile } from "@bufbuild/protobuf";

export type Commentable = Exclude<AnyDesc, { kind: "file" | "extension" }>;

/** Where descriptor.proto's SourceCodeInfo files an element: the field numbers and indexes that lead to it. */
function sourcePath(desc: Commentable): number[] {
  switch (desc.kind) {
    case "service":
      return [6, desc.file.proto.service.indexOf(desc.proto)];
    case "rpc":
      return [...sourcePath(desc.parent), 2, desc.parent.proto.method.indexOf(desc.proto)];
    case "message":
      if (!desc.parent) return [4, desc.file.proto.messageType.indexOf(desc.proto)];
      return [...sourcePath(desc.parent), 3, desc.parent.proto.nestedType.indexOf(desc.proto)];
    case "field":
      return [...sourcePath(desc.parent), 2, desc.parent.proto.field.indexOf(desc.proto)];
    case "oneof":
      return [...sourcePath(desc.parent), 8, desc.parent.proto.oneofDecl.indexOf(desc.proto)];
    case "enum":
      if (!desc.parent) return [5, desc.file.proto.enumType.indexOf(desc.proto)];
      return [...sourcePath(desc.parent), 4, desc.parent.proto.enumType.indexOf(desc.proto)];
    case "enum_value":
      return [...sourcePath(desc.parent), 2, desc.parent.proto.value.indexOf(desc.proto)];
  }
}

const byFile = new WeakMap<DescFile, Map<string, string>>();

/** The lines of the comment above an element, without their slashes. */
export function commentOf(desc: Commentable): string[] {
  const file = "file" in desc ? desc.file : desc.parent.file;
  let comments = byFile.get(file);
  if (!comments) {
    const locations = file.proto.sourceCodeInfo?.location ?? [];
    comments = new Map(locations.map((each) => [each.path.join(), each.leadingComments || each.trailingComments]));
    byFile.set(file, comments);
  }
  const text = comments.get(sourcePath(desc).join())?.trimEnd();
  return text ? text.split("\n").map((line) => line.replace(/^ /, "").trimEnd()) : [];
}
