// JSON is paid for twice: as the values that it is parsed to, and as the messages that are made of those.

import type { DescExtension, DescField, DescMessage, Registry } from "@bufbuild/protobuf";
import { ProtoType } from "../../proto-type.js";
import { BOX, EMPTY_LIST, GROWTH, OBJECT, SLOT, VIEW } from "./costs.js";

const [QUOTE, BACKSLASH, COMMA, OPEN_OBJECT, OPEN_LIST, SPACE] = [0x22, 0x5c, 0x2c, 0x7b, 0x5b, 0x20];

/** The weight of what JSON.parse would return, or some weight above `limit`. Zero unless it is an object or a list. */
export function weighJsonText(text: Uint8Array, limit: number): number {
  // A byte order mark may come first.
  const first = text.find((byte) => byte > SPACE && byte < 0x80);
  if (first !== OPEN_OBJECT && first !== OPEN_LIST) return 0;
  let weight = text.length;
  for (let at = 0; at < text.length && weight <= limit; at++) {
    const byte = text[at];
    if (byte === COMMA) weight += SLOT;
    else if (byte === OPEN_OBJECT || byte === OPEN_LIST) weight += OBJECT;
    else if (byte === QUOTE) {
      weight += BOX;
      for (at++; at < text.length && text[at] !== QUOTE; at++) if (text[at] === BACKSLASH) at++;
    }
  }
  return weight;
}

/** The two enums give each scalar the same number. */
const BYTES: number = ProtoType.BYTES;

interface Form {
  readonly empty: number;
  readonly fields: ReadonlyMap<string, DescField>;
}

const forms = new WeakMap<DescMessage, Form>();

function formOf(desc: DescMessage): Form {
  const known = forms.get(desc);
  if (known) return known;
  let empty = OBJECT + desc.members.length * SLOT + desc.oneofs.length * BOX;
  const fields = new Map<string, DescField>();
  for (const field of desc.fields) {
    fields.set(field.name, field).set(field.jsonName, field);
    if (field.fieldKind === "list") empty += EMPTY_LIST;
    else if (field.fieldKind === "map") empty += OBJECT;
    else if (field.scalar === BYTES && !field.oneof) empty += 2 * VIEW;
  }
  forms.set(desc, { empty, fields });
  return { empty, fields };
}

export const FREE_FORM: RegExp = /^google\.protobuf\.(Struct|Value|ListValue)$/;

/** The weight of what protobuf-es would make of parsed JSON, or some weight above `limit`. */
export function weighJsonMessage(json: unknown, top: DescMessage, registry: Registry, limit: number): number {
  let weight = 0;

  function addFreeForm(value: unknown): void {
    weight += OBJECT + BOX;
    if (typeof value !== "object" || value === null) return;
    weight += OBJECT;
    for (const item of Object.values(value)) if (weight <= limit) addFreeForm(item);
  }

  function addMessage(value: unknown, desc: DescMessage): void {
    const { empty, fields } = formOf(desc);
    weight += empty;
    if (typeof value !== "object" || value === null) return;
    const object = value as Record<string, unknown>;
    if (desc.typeName === "google.protobuf.Any") {
      const held = registry.getMessage(String(object["@type"]).replace(/^.*\//, ""));
      const isWrapped = held?.typeName.startsWith("google.protobuf.") && "value" in object;
      if (held && (isWrapped || held.typeName !== desc.typeName)) addMessage(isWrapped ? object.value : object, held);
    } else if (FREE_FORM.test(desc.typeName)) {
      addFreeForm(value);
    } else {
      for (const key in object) {
        const field = fields.get(key) ?? (key.startsWith("[") ? registry.getExtension(key.slice(1, -1)) : undefined);
        if (field) addField(object[key], field);
      }
    }
  }

  function addField(value: unknown, { fieldKind, message, scalar }: DescField | DescExtension): void {
    const isMany = fieldKind === "list" || fieldKind === "map";
    const items = !isMany ? [value] : Array.isArray(value) ? value : Object.values(Object(value));
    if (isMany) weight += GROWTH + items.length * SLOT;
    if (scalar === BYTES) weight += items.length * 2 * VIEW;
    if (message) for (const item of items) if (weight <= limit) addMessage(item, message);
  }

  addMessage(json, top);
  return weight;
}
