import type { DescriptorProto, FieldDescriptorProto, FileDescriptorProto } from "@bufbuild/protobuf/wkt";

/**
 * Makes reflected files fit to load, and orders them with what they use first. Node servers that feed
 * @grpc/reflection from proto-loader send relative type names and no imports.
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
    const qualifyField = (field: FieldDescriptorProto, scope: string): void => {
      if (field.typeName) field.typeName = qualify(field.typeName, scope);
      if (field.extendee) field.extendee = qualify(field.extendee, scope);
    };
    for (const [scope, message] of messagesOf(file)) {
      for (const field of [...message.field, ...message.extension]) qualifyField(field, scope);
    }
    for (const extension of file.extension) qualifyField(extension, scopeOf(file));
    for (const method of file.service.flatMap((service) => service.method)) {
      method.inputType = qualify(method.inputType, scopeOf(file));
      method.outputType = qualify(method.outputType, scopeOf(file));
    }
    needs.delete(file);
    for (const need of needs) visit(need);
    // Merged files may use each other. One that is still being visited cannot be an import.
    file.dependency = [...needs].filter((need) => ordered.has(need)).map(({ name }) => name);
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
