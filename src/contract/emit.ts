import {
  createFileRegistry,
  type DescEnum,
  type DescFile,
  type DescMessage,
  type DescMethod,
  type DescService,
  fromBinary,
} from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import type { Commentable } from "./comments.js";
import { decodeFileSet, registryOf } from "./load/file-set.js";
import { ProtoPrinter } from "./print.js";
import { ANNOTATIONS_FILE, HTTP_BODY_FILE, isGoogleApiFile, suppliedFile, withImports } from "./rest/google-api.js";

/** The text of each .proto file in a descriptor set, by path, but for protobuf's own, googleapis' and the `others`. */
export function emitProtoFiles(
  descriptorSet: Uint8Array,
  banner: string,
  others?: ReadonlySet<string>,
): Map<string, string> {
  const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, descriptorSet));
  const files = [...registry.files].filter(
    ({ proto }) => proto.package !== "google.protobuf" && !suppliedFile(proto.name) && !others?.has(proto.name),
  );
  const methods = files.flatMap(({ services }) => services.flatMap((service) => service.methods));
  const scopes = new Set([...registry].map(({ typeName }) => typeName));
  for (const { proto } of registry.files) {
    for (let name = proto.package; name !== ""; name = name.replace(/\.?\w+$/, "")) scopes.add(name);
  }
  const printer = new ProtoPrinter({
    nameOf: (type, from) => shortestName(type, from, scopes),
    extraComment: (desc) => namingExceptions(desc, methods).map((rule) => `buf:lint:ignore ${rule}`),
  });
  return new Map(files.map((file) => [file.proto.name, printer.file(file, banner)]));
}

/** The text of the files of googleapis that emitted ones may import, by path. They have no comments or options. */
export function googleApiFiles(): Map<string, string> {
  const { files } = registryOf([ANNOTATIONS_FILE, HTTP_BODY_FILE].flatMap(withImports));
  const printer = new ProtoPrinter({});
  const own = [...files].filter(({ proto }) => isGoogleApiFile(proto.name));
  return new Map(own.map((file) => [file.proto.name, printer.file(file, "As much of it as a compiler needs.")]));
}

/** Files that declare only the names of these files' types, which is all that a compiler needs of an import. */
export function outlinedFiles(descriptorSet: Uint8Array, names: ReadonlySet<string>): Map<string, string> {
  const outline = (messages: readonly DescMessage[], enums: readonly DescEnum[]): string[] => [
    ...messages.flatMap((each) => [`message ${each.name} {`, ...outline(each.nestedMessages, each.nestedEnums), "}"]),
    ...enums.map(({ name, values }) => `enum ${name} { ${values[0]?.name} = 0; }`),
  ];
  const files = [...registryOf(decodeFileSet(descriptorSet)).files].filter(
    ({ proto }) => names.has(proto.name) && !suppliedFile(proto.name),
  );
  return new Map(
    files.map(({ proto, messages, enums }) => {
      const head = ['syntax = "proto3";', proto.package && `package ${proto.package};`];
      return [proto.name, [...head, ...outline(messages, enums)].join("\n")];
    }),
  );
}

/** A name is looked up from the innermost scope outwards, so a short one may be captured by something nearer. */
function shortestName(
  type: DescMessage | DescEnum,
  from: DescService | DescMessage,
  known: ReadonlySet<string>,
): string {
  const own = type.file === from.file;
  const parts = type.typeName.split(".");
  const shortest = own ? parts.length - 1 : 0;
  const methods = from.kind === "service" ? from.methods.map(({ name }) => `${from.typeName}.${name}`) : [];
  for (let start = shortest; start >= 0; start--) {
    const name = parts.slice(start);
    const scope = from.typeName.split(".");
    const found = (): string => [...scope, name[0]].join(".");
    while (scope.length > 0 && !known.has(found()) && !methods.includes(found())) scope.pop();
    if ([...scope, ...name].join(".") === type.typeName) return name.join(".");
  }
  return `.${type.typeName}`;
}

/** buf's standard style also has rules for names. The names are their author's to choose, so those rules are waived. */
function namingExceptions(desc: Commentable | DescFile, methods: readonly DescMethod[]): string[] {
  const broken: Record<string, boolean> = {};
  if (desc.kind === "file") {
    broken.PACKAGE_VERSION_SUFFIX = !/\.v[1-9]\d*(test\w*|(p[1-9]\d*)?(alpha|beta)([1-9]\d*)?)?$/.test(
      desc.proto.package,
    );
  } else if (desc.kind === "service") {
    broken.SERVICE_SUFFIX = !desc.name.endsWith("Service");
  } else if (desc.kind === "enum_value") {
    broken.ENUM_ZERO_VALUE_SUFFIX = desc.number === 0 && !desc.name.endsWith("_UNSPECIFIED");
  } else if (desc.kind === "rpc") {
    const named = ({ name }: DescMessage, suffix: string): boolean =>
      name === desc.name + suffix || name === desc.parent.name + desc.name + suffix;
    const uses = methods.flatMap(({ input, output }) => [input, output]);
    broken.RPC_REQUEST_STANDARD_NAME = !named(desc.input, "Request");
    broken.RPC_RESPONSE_STANDARD_NAME = !named(desc.output, "Response");
    broken.RPC_REQUEST_RESPONSE_UNIQUE = [desc.input, desc.output].some(
      (type) => uses.indexOf(type) !== uses.lastIndexOf(type),
    );
  }
  return Object.keys(broken).filter((rule) => broken[rule]);
}
