import {
  create,
  type DescExtension,
  type DescField,
  type DescMessage,
  type FileRegistry,
  getExtension,
  isMessage,
  type Message,
  mergeFromBinary,
  setExtension,
  toBinary,
} from "@bufbuild/protobuf";
import { fromText } from "@bufbuild/protobuf/txtpb";
import {
  type FieldDescriptorProto,
  FieldDescriptorProto_Type,
  FieldDescriptorProtoSchema,
  FieldOptionsSchema,
} from "@bufbuild/protobuf/wkt";
import { messageOf } from "../../core/rpc-error.js";
import { defaultValueOf } from "./default-value.js";
import type { Draft, Holder, OptionStatement } from "./draft.js";
import type { Element } from "./elements.js";
import type { Symbols } from "./symbols.js";
import { bytesOf, fail, located } from "./tokens.js";

/** Options that change what a server accepts or a client repeats, so that losing one is never harmless. */
const ACTED_ON = /^\.?(buf\.validate\.|google\.api\.field_info$)/;

/** Turns a file's option statements into the options of its descriptors. */
export class OptionReader {
  readonly #draft: Draft;
  readonly #symbols: Symbols;
  readonly #scopes = new Map<object, string>();
  readonly #leftOut = new Set<string>();

  constructor(draft: Draft, elements: readonly Element[], symbols: Symbols) {
    this.#draft = draft;
    this.#symbols = symbols;
    for (const { kind, proto, scope } of elements) {
      this.#scopes.set(proto, scope);
      if (kind === "message") for (const range of proto.extensionRange) this.#scopes.set(range, scope);
    }
  }

  /** Protobuf's own options. They decide how types are encoded, so a registry can be built only after this. */
  readStandard(): void {
    this.#readAll(undefined);
    for (const holder of this.#draft.options.keys()) {
      if (!isMessage(holder, FieldDescriptorProtoSchema) || !holder.options?.features) continue;
      const entry = this.#symbols.get(holder.typeName.slice(1));
      if (entry?.kind !== "message" || !entry.proto.options?.mapEntry) continue;
      // A map's features are those of its keys and values.
      const { features } = holder.options;
      for (const field of entry.proto.field) field.options = create(FieldOptionsSchema, { features });
    }
  }

  readCustom(registry: FileRegistry): void {
    this.#readAll(registry);
  }

  #readAll(registry: FileRegistry | undefined): void {
    for (const [holder, { schema, statements }] of this.#draft.options) {
      const given = new Set<string>();
      for (const statement of statements) {
        const custom =
          statement.name.some((part) => part.extension) ||
          (statement.name[0]?.text === "features" && statement.value.some(({ text }) => text === "["));
        if (custom === (registry !== undefined)) this.#read(holder, schema, statement, given, registry);
      }
    }
  }

  #read(
    holder: Holder,
    schema: DescMessage,
    statement: OptionStatement,
    given: Set<string>,
    registry?: FileRegistry,
  ): void {
    const { at, name, value } = statement;
    const shown = name.map(({ text, extension }) => (extension ? `(${text})` : text)).join(".");
    const once = (key: string): void => {
      if (given.has(key)) fail(at, `the option ${shown} is set twice`);
      given.add(key);
    };
    if (isMessage(holder, FieldDescriptorProtoSchema) && (shown === "default" || shown === "json_name")) {
      once(shown);
      this.#readIntoField(holder, shown, statement);
      return;
    }
    if (name[0]?.text === "features" && this.#draft.proto.syntax !== "editions")
      fail(at, "only editions have features");
    if (shown === "map_entry") fail(at, "map_entry cannot be set; write map<key, value>");

    const scope = this.#scopes.get(holder) ?? this.#draft.proto.package;
    const fields = this.#fieldsOf(statement, schema, scope, registry);
    if (!fields) return;
    const labels = fields.map((field) => (field.kind === "extension" ? `[${field.typeName}]` : textNameOf(field)));
    const leaf = fields.at(-1);
    if (leaf?.fieldKind !== "list" && leaf?.fieldKind !== "map") once(labels.join());
    if (leaf?.enum && value.at(-1)?.kind !== "word")
      fail(at, `the option ${shown} takes the name of a value of ${leaf.enum.typeName}`);
    // `(a).b = 1` says what `[a] { b: 1 }` says in protobuf's text format.
    const text = `${labels.join(" { ")}: ${this.#valueText(statement, scope)}${" }".repeat(labels.length - 1)}`;
    try {
      holder.options ??= create(schema);
      merge(schema, holder.options, fromText(schema, text, { registry }), fields[0]);
    } catch (error) {
      fail(at, `the option ${shown}: ${messageOf(error)}`);
    }
  }

  #readIntoField(field: FieldDescriptorProto, name: string, statement: OptionStatement): void {
    const { at, value } = statement;
    if (name === "default") {
      if (this.#draft.proto.syntax === "proto3") fail(at, "proto3 has no default values");
      field.defaultValue = defaultValueOf(field, statement, this.#symbols);
      return;
    }
    if (value[0]?.kind !== "string") fail(at, "json_name takes a name in quotes");
    const jsonName = bytesOf(value).toString();
    if (field.extendee && jsonName !== field.jsonName) fail(at, "an extension cannot have a json_name");
    field.jsonName = jsonName;
  }

  /** The field that each part of an option's name stands for. Undefined if the option is left out. */
  #fieldsOf(
    statement: OptionStatement,
    schema: DescMessage,
    scope: string,
    registry: FileRegistry | undefined,
  ): (DescField | DescExtension)[] | undefined {
    const { at } = statement;
    const fields: (DescField | DescExtension)[] = [];
    for (const { text, extension } of statement.name) {
      const outer = fields.at(-1);
      if (outer && outer.fieldKind !== "message")
        fail(at, `${outer.name} is not a single message, so it has no ${text}`);
      const within = outer?.message ?? schema;
      if (!extension) {
        const field = within.fields.find((each) => each.name === text && text !== "uninterpreted_option");
        fields.push(field ?? fail(at, outer ? `${within.typeName} has no field ${text}` : `unknown option ${text}`));
        continue;
      }
      const found = registry?.getExtension(this.#symbols.find(text, scope, this.#draft.proto, false)?.fullName ?? "");
      if (!found) return this.#leaveOut(text, statement, scope);
      if (found.extendee.typeName !== within.typeName) {
        fail(at, `(${text}) is an option of ${found.extendee.name}, not of ${within.name}`);
      }
      fields.push(found);
    }
    return fields;
  }

  /** Contracts published for Node, such as etcd's, often keep other tools' options and drop the imports for them. */
  #leaveOut(name: string, { at }: OptionStatement, scope: string): undefined {
    const file = this.#draft.proto;
    const home = name.replace(/^\./, "").split(".").slice(0, -1).join(".");
    const problem = `unknown option (${name})${this.#symbols.hint(name, scope, file)}`;
    if (!home || ACTED_ON.test(name) || this.#symbols.seesPackage(file, home)) fail(at, problem);
    if (!this.#leftOut.has(name)) process.emitWarning(located(at, `${problem}. It is left out.`), "ProtoWarning");
    this.#leftOut.add(name);
    return undefined;
  }

  /** A value in the text format, which unlike a .proto file wants the full names of extensions. */
  #valueText({ value }: OptionStatement, scope: string): string {
    const texts: string[] = [];
    for (const [index, token] of value.entries()) {
      const joins = /^[./]$/.test(token.text) || /^[-./]$/.test(value[index - 1]?.text ?? "");
      texts.push((joins ? texts.pop() : "") + token.text);
      if (token.text !== "]" || texts.at(-3) !== "[") continue;
      const found = this.#symbols.find(texts.at(-2) ?? "", scope, this.#draft.proto, false);
      if (found?.kind === "extension") texts.splice(-3, 3, `[${found.fullName}]`);
    }
    return texts.join(" ");
  }
}

/** The text format calls a group by its type's name. */
function textNameOf(field: DescField): string {
  return field.proto.type === FieldDescriptorProto_Type.GROUP ? (field.message?.name ?? field.name) : field.name;
}

function merge(schema: DescMessage, options: Message, added: Message, field?: DescField | DescExtension): void {
  const again = field?.kind === "extension" && options.$unknown?.some(({ no }) => no === field.number);
  mergeFromBinary(schema, options, toBinary(schema, added));
  // One record for each option, since not every reader merges several.
  if (again) setExtension(options, field, getExtension(options, field));
}
