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

export type Printable = DescService | DescMethod | DescMessage | DescEnum;

/** How a type is named from inside the service or message `from`. */
export type TypeNamer = (type: DescMessage | DescEnum, from: DescService | DescMessage) => string;

const MAX_FIELD_NUMBER = 2 ** 29 - 1;

/** Writes descriptors as .proto text, laid out as `buf format` would. */
export class ProtoPrinter {
  readonly #nameOf: TypeNamer;

  readonly #extraComment: (desc: Commentable | DescFile) => string[];

  constructor(
    nameOf: TypeNamer = (type) => type.typeName,
    extraComment: (desc: Commentable | DescFile) => string[] = () => [],
  ) {
    this.#extraComment = extraComment;
    this.#nameOf = nameOf;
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
    return `${paragraphs([...head, ...elements]).join("\n")}\n`;
  }

  element(desc: Printable): string[] {
    switch (desc.kind) {
      case "service":
        return this.#block(desc, `service ${desc.name}`, [
          deprecation(desc),
          desc.methods.flatMap((each) => this.element(each)),
        ]);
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
    const level = method.idempotency ? [`option idempotency_level = ${IdempotencyLevel[method.idempotency]};`] : [];
    const options = [...deprecation(method), ...level];
    return options.length > 0 ? this.#block(method, head, [options]) : [...this.#comment(method), `${head};`];
  }

  #message(message: DescMessage): string[] {
    const { reservedRange, reservedName } = message.proto;
    const ranges = reservedRange.map(({ start, end }): [number, number] => [start, end - 1]);
    return this.#block(message, `message ${message.name}`, [
      deprecation(message),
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
    return [
      ...this.#comment(member),
      `${type} ${member.name} = ${member.number}${member.deprecated ? " [deprecated = true]" : ""};`,
    ];
  }

  #enum(desc: DescEnum): string[] {
    const ranges = desc.proto.reservedRange.map(({ start, end }): [number, number] => [start, end]);
    const values = desc.values.flatMap((value) => [
      ...this.#comment(value),
      `${value.name} = ${value.number}${value.deprecated ? " [deprecated = true]" : ""};`,
    ]);
    return this.#block(desc, `enum ${desc.name}`, [
      deprecation(desc),
      reservations(ranges, desc.proto.reservedName, 2 ** 31 - 1),
      values,
    ]);
  }

  #comment(desc: Commentable | DescFile): string[] {
    const own = desc.kind === "file" ? [] : commentOf(desc);
    return [...own, ...this.#extraComment(desc)].map((line) => `// ${line}`.trimEnd());
  }

  #block(desc: Commentable, head: string, parts: readonly string[][]): string[] {
    const body = paragraphs(parts).map((line) => (line ? `  ${line}` : line));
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

function deprecation(desc: { deprecated: boolean }): string[] {
  return desc.deprecated ? ["option deprecated = true;"] : [];
}

function paragraphs(parts: readonly string[][]): string[] {
  return parts.filter((lines) => lines.length > 0).flatMap((lines, index) => (index > 0 ? ["", ...lines] : lines));
}
