import type { DescriptorProto, FileDescriptorProto } from "@bufbuild/protobuf/wkt";

/**
 * Makes reflected files fit to load, and orders them with what they use first. Node servers that feed
 * @grpc/reflection from proto-loader send relative type names, no imports and no JSON names.
 */
export function repairFiles(files: readonly FileDescriptorProto[]): FileDescriptorProto[] {
  const homes = new Map<string, FileDescriptorProto>();
  const byName = new Map(files.map((file) => [file.name, file]));
  for (const file of files) {
    for (const [scope, { enumType }] of [[scopeOf(file), file] as const, ...messagesOf(file)]) {
      if (scope !== scopeOf(file)) homes.set(scope, file);
      for (const { name } of enumType) homes.set(`${scope}.${name}`, file);
    }
  }

  const ordered = new Set<FileDescriptorProto>();
  const visited = new Set<FileDescriptorProto>();
  function visit(file: FileDescriptorProto): void {
    if (visited.has(file)) return;
    visited.add(file);
    const needs = new Set(file.dependency.flatMap((name) => byName.get(name) ?? []));
    const qualify = (name: string, scope: string): string => {
      const full = resolve(name, scope, homes);
      needs.add(homes.get(full) ?? file);
      return full;
    };
    for (const [scope, message] of messagesOf(file)) {
      for (const field of message.field) {
        if (field.typeName) field.typeName = qualify(field.typeName, scope);
        field.jsonName ||= field.name.replace(/_+(.?)/g, (_, letter: string) => letter.toUpperCase());
      }
    }
    for (const method of file.service.flatMap((service) => service.method)) {
      method.inputType = qualify(method.inputType, scopeOf(file));
      method.outputType = qualify(method.outputType, scopeOf(file));
    }
    needs.delete(file);
    for (const need of needs) visit(need);
    file.dependency = [...needs].map(({ name }) => name);
    ordered.add(file);
  }
  for (const file of files) visit(file);
  return [...ordered];
}

function scopeOf(file: FileDescriptorProto): string {
  return file.package ? `.${file.package}` : "";
}

export function messagesOf(file: FileDescriptorProto): [fullName: string, message: DescriptorProto][] {
  const within = (scope: string, messages: readonly DescriptorProto[]): [string, DescriptorProto][] =>
    messages.flatMap((message) => [
      [`${scope}.${message.name}`, message],
      ...within(`${scope}.${message.name}`, message.nestedType),
    ]);
  return within(scopeOf(file), file.messageType);
}

/** Looks from the innermost scope outwards, as the compiler does. */
function resolve(name: string, scope: string, known: ReadonlyMap<string, unknown>): string {
  if (name.startsWith(".")) return name;
  for (let outer = scope; outer !== ""; outer = outer.slice(0, outer.lastIndexOf("."))) {
    if (known.has(`${outer}.${name}`)) return `${outer}.${name}`;
  }
  return `.${name}`;
}
