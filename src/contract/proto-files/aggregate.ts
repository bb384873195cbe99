import { type DescExtension, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import { encodeLiteral } from "./literals.js";
import { isGroup, type Slot, slotOf, type Value, Values } from "./option-values.js";
import { fail, type Token, Tokens } from "./tokens.js";

/** What the names in square brackets stand for. */
export interface Names {
  extension(name: string, of: DescMessage): DescExtension | undefined;
  message(fullName: string): DescMessage | undefined;
}

/**
 * Reads an option's value in braces, which is in protobuf's text format. Without `names`, whatever is named in square
 * brackets is passed over.
 */
export function readAggregate(slot: Slot, tokens: readonly Token[], names: Names | undefined): Values {
  const end: Token = { ...(tokens.at(-1) as Token), kind: "end", text: "" };
  return new Aggregate([...tokens, end], names).message(slot);
}

class Aggregate extends Tokens {
  readonly #names: Names | undefined;

  constructor(tokens: readonly Token[], names: Names | undefined) {
    super(tokens);
    this.#names = names;
  }

  /** A message for no slot is only passed over. */
  message(slot: Slot | undefined): Values {
    const values = new Values();
    const close = this.take("<") ? ">" : "}";
    if (close === "}") this.expect("{");
    const open = this.previous;
    this.within(close, () => {
      this.#field(slot, values);
      if (!this.take(",")) this.take(";");
    });
    const missing = slot && values.missingFrom(slot);
    return missing ? fail(open, `${missing} is required`) : values;
  }

  #field(outer: Slot | undefined, values: Values): void {
    const at = this.peek();
    if (!this.take("[")) {
      const name = this.word("a field's name");
      this.#values(outer && memberOf(outer, name, at), values, at);
      return;
    }
    let name = this.name("an extension's name");
    while (/^[-/]$/.test(this.peek().text)) name += this.next().text + this.name("a type's name");
    this.expect("]");
    const within = outer?.message;
    if (!outer || !this.#names) this.#values(undefined, values, at);
    else if (within?.typeName === "google.protobuf.Any" && name.includes("/")) this.#any(within, name, values, at);
    else {
      const found = within && this.#names.extension(name, within);
      this.#values(slotOf(found ?? fail(at, `${nameOf(outer)} has no extension ${name}`)), values, at);
    }
  }

  #any(any: DescMessage, url: string, values: Values, at: Token): void {
    const name = url.slice(url.lastIndexOf("/") + 1);
    const message = this.#names?.message(name) ?? fail(at, `unknown type ${name}`);
    this.take(":");
    const parts = [Buffer.from(url), this.message({ name, number: 0, message }).encode()];
    for (const [index, field] of any.fields.entries()) set(values, slotOf(field), parts[index] as Uint8Array, at);
  }

  #values(slot: Slot | undefined, values: Values, at: Token): void {
    const isScalar = slot !== undefined && !slot.message && !slot.entry;
    if (isScalar) this.expect(":");
    else this.take(":");
    const one = (): void => {
      if (slot) set(values, slot, isScalar ? encodeLiteral(slot, this.literal(), true) : this.message(slot), at);
      else if (/^[{<]$/.test(this.peek().text)) this.message(undefined);
      else this.literal();
    };
    if ((slot && !slot.repeated) || !this.take("[")) one();
    else if (!this.take("]")) {
      this.list(one);
      this.expect("]");
    }
  }
}

function nameOf({ message, name }: Slot): string {
  return message?.typeName ?? `an entry of ${name}`;
}

/** Undefined for a name that is reserved. A group also goes by its type's name. */
function memberOf(outer: Slot, name: string, at: Token): Slot | undefined {
  const members = outer.entry ?? outer.message?.fields.map(slotOf) ?? [];
  const found =
    members.find((each) => each.name === name) ??
    members.find((each) => isGroup(each) && each.message?.name === name && each.name === name.toLowerCase());
  if (found || outer.message?.proto.reservedName.includes(name)) return found;
  return fail(at, `${nameOf(outer)} has no field ${name}`);
}

function set(values: Values, slot: Slot, value: Value, at: Token): void {
  const oneof = slot.field?.oneof;
  const rival = values.slots.find(({ number, field }) => number === slot.number || (oneof && field?.oneof === oneof));
  if (rival && !slot.repeated) {
    fail(
      at,
      rival.name === slot.name ? `${slot.name} is set twice` : `${slot.name} and ${rival.name} are in one oneof`,
    );
  }
  if (slot.repeated || slot.field?.presence !== Presence.IMPLICIT || !isZero(slot, value)) values.add(slot, value);
}

function isZero({ field }: Slot, value: Value): boolean {
  if (value instanceof Values) return false;
  const isText = field?.scalar === ScalarType.STRING || field?.scalar === ScalarType.BYTES;
  return isText ? value.length === 0 : value.every((byte) => byte === 0);
}
