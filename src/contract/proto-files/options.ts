import {
  create,
  type DescExtension,
  type DescMessage,
  type FileRegistry,
  fromBinary,
  isMessage,
} from "@bufbuild/protobuf";
import {
  type FieldDescriptorProto,
  FieldDescriptorProtoSchema,
  FieldOptionsSchema,
  FieldOptions_OptionTargetType as Target,
} from "@bufbuild/protobuf/wkt";
import { snakeCase } from "../names.js";
import { type Names, readAggregate } from "./aggregate.js";
import { defaultValueOf } from "./default-value.js";
import type { Draft, Holder, OptionStatement } from "./draft.js";
import type { Element } from "./elements.js";
import { encodeLiteral } from "./literals.js";
import { type Slot, slotOf, type Value, Values } from "./option-values.js";
import type { Symbols } from "./symbols.js";
import { bytesOf, fail, type Token, warn } from "./tokens.js";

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

  /**
   * Without a registry it reads only protobuf's own options. They decide how types are encoded, so a registry can be
   * built only after that. With one it reads them all anew.
   */
  read(registry?: FileRegistry): void {
    for (const [holder, { schema, statements }] of this.#draft.options) {
      const values = new Values();
      const given = new Set<string>();
      for (const statement of statements) {
        if (!registry && statement.name.some((part) => part.extension)) continue;
        this.#read(holder, schema, statement, given, values, registry);
      }
      for (const [slot, value] of values.entries()) {
        const missing = value instanceof Values && value.missingFrom(slot);
        if (missing) fail((statements[0] as OptionStatement).at, `${missing} is required in the option ${slot.name}`);
      }
      if (values.slots.length > 0) holder.options = fromBinary(schema, values.encode());
    }
    for (const holder of this.#draft.options.keys()) {
      if (!isMessage(holder, FieldDescriptorProtoSchema) || !holder.options?.features) continue;
      const entry = this.#symbols.get(holder.typeName.slice(1));
      if (entry?.kind !== "message" || !entry.proto.options?.mapEntry) continue;
      // A map's features are those of its keys and values.
      const { features } = holder.options;
      for (const field of entry.proto.field) field.options = create(FieldOptionsSchema, { features });
    }
  }

  #read(
    holder: Holder,
    schema: DescMessage,
    statement: OptionStatement,
    given: Set<string>,
    values: Values,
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
    const slots = this.#slotsOf(statement, schema, scope, registry);
    const leaf = slots?.at(-1);
    if (!slots || !leaf) return;
    if (!leaf.repeated) once(slots.map(({ number }) => number).join());
    const isAggregate = value[0]?.text === "{";
    if (isAggregate !== Boolean(leaf.message ?? leaf.entry)) {
      fail(at, `the option ${shown} ${isAggregate ? "is not a message" : "is a message; write its fields in braces"}`);
    }
    const inner: Value = isAggregate
      ? readAggregate(leaf, value, registry && this.#namesIn(registry, scope))
      : encodeLiteral(leaf, value, false);
    const outer = slots.reduceRight<Value>((within, slot) => new Values().add(slot, within), inner) as Values;
    if (registry) checkTargets(outer, schema, at);
    values.merge(outer);
  }

  /** protoc looks for an extension from the message that it extends, and buf from the declaration that has the option. */
  #namesIn(registry: FileRegistry, scope: string): Names {
    return {
      extension: (name, { typeName }) =>
        [typeName, scope]
          .map((from) => this.#extension(name, from, registry))
          .concat(registry.getExtension(name))
          .find((found) => found?.extendee.typeName === typeName),
      message: (name) => registry.getMessage(name),
    };
  }

  #extension(name: string, scope: string, registry: FileRegistry | undefined): DescExtension | undefined {
    return registry?.getExtension(this.#symbols.find(name, scope, this.#draft.proto, false)?.fullName ?? "");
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
  #slotsOf(
    statement: OptionStatement,
    schema: DescMessage,
    scope: string,
    registry: FileRegistry | undefined,
  ): Slot[] | undefined {
    const { at } = statement;
    const slots: Slot[] = [];
    for (const { text, extension } of statement.name) {
      const outer = slots.at(-1);
      if (outer && (outer.repeated || !outer.message))
        fail(at, `${outer.name} is not a single message, so it has no ${text}`);
      const within = outer?.message ?? schema;
      if (!extension) {
        const field = within.fields.find((each) => each.name === text && text !== "uninterpreted_option");
        if (!field) fail(at, outer ? `${within.typeName} has no field ${text}` : `unknown option ${text}`);
        slots.push(slotOf(field));
        continue;
      }
      // A plain field may be in parentheses too, by a name that leads to it from the scope.
      const named = this.#symbols.find(text, scope, this.#draft.proto, false)?.fullName;
      const field = within.fields.find(({ name }) => named === `${within.typeName}.${name}`);
      const found = field ?? this.#extension(text, scope, registry);
      if (!found) return this.#leaveOut(text, statement, scope);
      if (found.kind === "extension" && found.extendee.typeName !== within.typeName) {
        fail(at, `(${text}) is an option of ${found.extendee.name}, not of ${within.name}`);
      }
      slots.push(slotOf(found));
    }
    return slots;
  }

  /** Contracts published for Node, such as etcd's, often keep other tools' options and drop the imports for them. */
  #leaveOut(name: string, { at }: OptionStatement, scope: string): undefined {
    const file = this.#draft.proto;
    const home = name.replace(/^\./, "").split(".").slice(0, -1).join(".");
    const problem = `unknown option (${name})${this.#symbols.hint(name, scope, file)}`;
    if (!home || ACTED_ON.test(name) || this.#symbols.seesPackage(file, home)) fail(at, problem);
    if (!this.#leftOut.has(name)) warn(at, `${problem}. It is left out.`);
    this.#leftOut.add(name);
    return undefined;
  }
}

/** An option may say which kinds of declaration it is for. */
function checkTargets(values: Values, schema: DescMessage, at: Token): void {
  const kind = snakeCase(schema.name.replace(/Options$/, ""));
  const target = Target[`TARGET_TYPE_${kind.replace("value", "entry").toUpperCase()}` as keyof typeof Target];
  for (const [{ name, field }] of values.entries()) {
    const targets = field?.proto.options?.targets ?? [];
    if (targets.length > 0 && !targets.includes(target))
      warn(at, `${name} is not meant for this ${kind.replace("_", " ")}`);
  }
}
