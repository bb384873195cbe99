import type * as wkt from "@bufbuild/protobuf/wkt";

interface Protos {
  message: wkt.DescriptorProto;
  field: wkt.FieldDescriptorProto;
  extension: wkt.FieldDescriptorProto;
  oneof: wkt.OneofDescriptorProto;
  enum: wkt.EnumDescriptorProto;
  "enum value": wkt.EnumValueDescriptorProto;
  service: wkt.ServiceDescriptorProto;
  method: wkt.MethodDescriptorProto;
}

/** Something in a file that has a name. */
export type Element<Kinds extends keyof Protos = keyof Protos> = {
  [Kind in Kinds]: {
    readonly kind: Kind;
    readonly proto: Protos[Kind];
    readonly file: wkt.FileDescriptorProto;
    readonly fullName: string;
    /** The full name of the package, message or service that it is named in. */
    readonly scope: string;
    /** The field numbers and indexes that lead to it from the file's descriptor. */
    readonly path: readonly number[];
  };
}[Kinds];

export function qualified(scope: string, name: string): string {
  return scope ? `${scope}.${name}` : name;
}

export function elementsOf(file: wkt.FileDescriptorProto): Element[] {
  const all: Element[] = [];
  function add<Kind extends keyof Protos>(kind: Kind, protos: Protos[Kind][], scope: string, path: number[]): void {
    for (const [index, proto] of protos.entries()) {
      const element = { kind, proto, file, scope, fullName: qualified(scope, proto.name), path: [...path, index] };
      all.push(element as Element);
      addMembers(element as Element);
    }
  }
  function addMembers({ kind, proto, scope, fullName, path }: Element): void {
    if (kind === "service") add("method", proto.method, fullName, [...path, 2]);
    // An enum's values are named as its siblings, as in C++.
    if (kind === "enum") add("enum value", proto.value, scope, [...path, 2]);
    if (kind !== "message") return;
    add("field", proto.field, fullName, [...path, 2]);
    add("message", proto.nestedType, fullName, [...path, 3]);
    add("enum", proto.enumType, fullName, [...path, 4]);
    add("extension", proto.extension, fullName, [...path, 6]);
    add("oneof", proto.oneofDecl, fullName, [...path, 8]);
  }
  add("message", file.messageType, file.package, [4]);
  add("enum", file.enumType, file.package, [5]);
  add("service", file.service, file.package, [6]);
  add("extension", file.extension, file.package, [7]);
  return all;
}
