import {
  type DescEnum,
  type DescField,
  type DescFile,
  type DescMessage,
  type DescMethod,
  type DescOneof,
  type DescService,
  ScalarType,
} from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel as IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import { type Commentable, commentOf } from "./comments.js";
import { camelCase } from "./names.js";
import { annotationOf } from "./rest/annotation.js";
import { annotationText } from "./rest/declared-rule.js";

export type Printable = DescService | DescMethod | DescMessage | DescEnum;

/** How a type is named from inside the service or message `from`. */
export type TypeNamer = (type: DescMessage | DescEnum, from: DescService | DescMessage) => string;

const MAX_FIELD_NUMBER = 2 ** 29 - 1;

export interface PrinterOptions {
  /** Default: by its full name. */
  readonly nameOf?: TypeNamer;
  readonly extraComment?: (desc: Commentable | DescFile) => string[];
  /** Each as `name = value`, which may take several lines. Default: those that a code-first contract can have. */
  readonly optionsOf?: (desc: Commentable) => string[];
}

/** Writes descriptors as .proto text, laid out as `buf format` would. */
export class ProtoPrinter {
  readonly #nameOf: TypeNamer;
  readonly #extraComment: (desc: Commentable | DescFile) => string[];
  readonly #optionsOf: (desc: Commentable) => string[];

  constructor({ nameOf = (type) => type.typeName, extraComment = () => [], optionsOf = plainOptions }: PrinterOptions) {
    this.#nameOf = nameOf;
    this.#extraComment = extraComment;
    this.#optionsOf = optionsOf;
  }

  file(file: DescFile, banner: string): string {
    const imports = [...file.proto.dependency].sort().map((name) => `import "${name}";`);
    const elements = [...file.services, ...file.messages, ...file.enums].map((desc) => this.element(desc));
    const head = [
      [`// ${banner}`],
      ['syntax = "proto3";'],
      [...this.#comment(file), `package ${file.proto.package};`],
      imports,
    ];
    // Only annotations.proto has one, and that holds a message.
    const extensions = file.extensions.map(({ extendee, message, name, number }) => [
      `extend ${extendee.typeName} {`,
      `  ${message?.typeName} ${name} = ${number};`,
      "}",
    ]);
    return `${paragraphs([...head, ...elements, ...extensions]).join("\n")}\n`;
  }

  element(desc: Printable): string[] {
    switch (desc.kind) {
      case "service":
        return this.#block(desc, `service ${desc.name}`, [desc.methods.flatMap((each) => this.element(each))]);
      case "rpc":
        return this.#method(desc);
      case "message":
        return this.#message(desc);
      case "enum":
        return this.#enum(desc);
    }
  }

  #method(method: DescMethod): string[] {
    const { clientStreaming, serverStreaming } = method.proto;
    const side = (stream: boolean, type: DescMessage): string =>
      `(${stream ? "stream " : ""}${this.#nameOf(type, method.parent)})`;
    const head = `rpc ${method.name}${side(clientStreaming, method.input)} returns ${side(serverStreaming, method.output)}`;
    return this.#optionsOf(method).length > 0 ? this.#block(method, head, []) : [...this.#comment(method), `${head};`];
  }

  #message(message: DescMessage): string[] {
    const { reservedRange, reservedName } = message.proto;
    const ranges = reservedRange.map(({ start, end }): [number, number] => [start, end - 1]);
    return this.#block(message, `message ${message.name}`, [
      reservations(ranges, reservedName, MAX_FIELD_NUMBER),
      ...[...message.nestedMessages, ...message.nestedEnums].map((nested) => this.element(nested)),
      message.members.flatMap((member) => this.#member(member)),
    ]);
  }

  #member(member: DescField | DescOneof): string[] {
    if (member.kind === "oneof")
      return this.#block(member, `oneof ${member.name}`, [member.fields.flatMap((each) => this.#member(each))]);
    const named = member.message ?? member.enum;
    const item = named ? this.#nameOf(named, member.parent) : scalarName(member.scalar as ScalarType);
    let type = member.proto.proto3Optional ? `optional ${item}` : item;
    if (member.fieldKind === "list") type = `repeated ${item}`;
    if (member.fieldKind === "map") type = `map<${scalarName(member.mapKey)}, ${item}>`;
    const { proto } = member;
    const jsonName = proto.jsonName === camelCase(proto.name) ? [] : [`json_name = ${JSON.stringify(proto.jsonName)}`];
    const options = [...defaultOf(member), ...jsonName, ...this.#optionsOf(member)];
    return [...this.#comment(member), ...bracketed(`${type} ${member.name} = ${member.number}`, options)];
  }

  #enum(desc: DescEnum): string[] {
    const ranges = desc.proto.reservedRange.map(({ start, end }): [number, number] => [start, end]);
    const values = desc.values.flatMap((value) => [
      ...this.#comment(value),
      ...bracketed(`${value.name} = ${value.number}`, this.#optionsOf(value)),
    ]);
    return this.#block(desc, `enum ${desc.name}`, [reservations(ranges, desc.proto.reservedName, 2 ** 31 - 1), values]);
  }

  #comment(desc: Commentable | DescFile): string[] {
    const own = desc.kind === "file" ? [] : commentOf(desc);
    return [...own, ...this.#extraComment(desc)].map((line) => `// ${line}`.trimEnd());
  }

  #block(desc: Commentable, head: string, parts: readonly string[][]): string[] {
    const options = this.#optionsOf(desc).flatMap((option) => `option ${option};`.split("\n"));
    const body = indented(paragraphs([options, ...parts]));
    return [...this.#comment(desc), ...(body.length > 0 ? [`${head} {`, ...body, "}"] : [`${head} {}`])];
  }
}

function scalarName(type: ScalarType): string {
  return ScalarType[type].toLowerCase();
}

function reservations(ranges: readonly [number, number][], names: readonly string[], max: number): string[] {
  const numbers = ranges.map(([first, last]) =>
    first === last ? `${first}` : `${first} to ${last === max ? "max" : last}`,
  );
  return [numbers, names.map((name) => `"${name}"`)]
    .filter((list) => list.length > 0)
    .map((list) => `reserved ${list.join(", ")};`);
}

function plainOptions(desc: Commentable): string[] {
  const level =
    desc.kind === "rpc" && desc.idempotency ? [`idempotency_level = ${IdempotencyLevel[desc.idempotency]}`] : [];
  const http = desc.kind === "rpc" ? annotationOf(desc) : undefined;
  return [...(desc.deprecated ? ["deprecated = true"] : []), ...level, ...(http ? [annotationText(http)] : [])];
}

/** A descriptor holds a string's default as it is, and that of bytes with its escapes. */
function defaultOf({ proto: { defaultValue }, scalar }: DescField): string[] {
  if (defaultValue === "") return [];
  if (scalar === ScalarType.STRING) return [`default = ${JSON.stringify(defaultValue)}`];
  return [`default = ${scalar === ScalarType.BYTES ? `"${defaultValue}"` : defaultValue}`];
}

function bracketed(head: string, options: readonly string[]): string[] {
  if (options.length === 0) return [`${head};`];
  if (options.length === 1) return `${head} [${options[0]}];`.split("\n");
  return [`${head} [`, ...indented(options.join(",\n").split("\n")), "];"];
}

function indented(lines: readonly string[]): string[] {
  return lines.map((line) => (line ? `  ${line}` : line));
}

function paragraphs(parts: readonly string[][]): string[] {
  return parts.filter((lines) => lines.length > 0).flatMap((lines, index) => (index > 0 ? ["", ...lines] : lines));
}
