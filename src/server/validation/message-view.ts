import { create, type DescField, type Message } from "@bufbuild/protobuf";
import { type Path, scalarZeroValue } from "@bufbuild/protobuf/reflect";
import { isWrapperDesc, type Struct, type Value } from "@bufbuild/protobuf/wkt";
import { type EncodedMessage, lastOf, type MapKey, type Parts } from "./encoded-message.js";

// An encoded message in the shape that protobuf-es gives its messages, which is what a validator takes.

/** A lazy view costs more than decoding a message of this size does. */
const TINY_BYTES = 64;

type View = Message & Record<string, unknown>;

/** A lazy one decodes a field when it is first read, and an element each time, so that it never holds the whole tree. */
export function viewOf(message: EncodedMessage, lazy: boolean): Message {
  const view = create(message.desc) as View;
  const waits = lazy && message.size > TINY_BYTES;
  for (const field of message.fields.keys()) {
    const key = (field.oneof ?? field).localName;
    if (waits) {
      let value: unknown;
      const get = (): unknown => (value ??= memberOf(message, field, true));
      Object.defineProperty(view, key, { get, enumerable: true, configurable: true });
    } else {
      view[key] = memberOf(message, field, false);
    }
  }
  return view;
}

/** A message that holds nothing but some elements of a list or a map. A list's are numbered from 0. */
export function viewOfElements(
  message: EncodedMessage,
  field: DescField,
  elements: { readonly from: number; readonly to: number } | Iterable<[MapKey, Parts]>,
): Message {
  const view = create(message.desc) as View;
  view[field.localName] =
    "from" in elements
      ? listOf(message, field, elements.from, elements.to, true)
      : mapOf(message, field, elements, true);
  return view;
}

function memberOf(message: EncodedMessage, field: DescField, lazy: boolean): unknown {
  const positions = message.fields.get(field) as number[];
  if (field.fieldKind === "list") return listOf(message, field, 0, positions.length, lazy);
  if (field.fieldKind === "map") return mapOf(message, field, message.entries(field), lazy);
  const value = valueAt(message, field, positions, undefined, lazy);
  if (field.oneof) return { case: field.localName, value };
  return field.message && isWrapperDesc(field.message) ? (value as View).value : value;
}

function listOf(message: EncodedMessage, field: DescField, from: number, to: number, lazy: boolean): unknown[] {
  const positions = (message.fields.get(field) as number[]).slice(from, to);
  const item = (position: number, index: number): unknown =>
    valueAt(message, field, position, { kind: "list_sub", index: from + index }, lazy);
  if (!lazy) return positions.map(item);
  return new Proxy(positions, {
    get(_, key) {
      const found: unknown = Reflect.get(positions, key);
      return typeof found === "number" && key !== "length" ? item(found, Number(key)) : found;
    },
  });
}

function mapOf(message: EncodedMessage, field: DescField, entries: Iterable<[MapKey, Parts]>, lazy: boolean): object {
  const value = (key: MapKey, parts: Parts): unknown => valueAt(message, field, parts, { kind: "map_sub", key }, lazy);
  const map = Object.create(null);
  for (const [key, parts] of entries) {
    // Not a Proxy, whose keys are slow to list.
    if (lazy && field.message)
      Object.defineProperty(map, String(key), { get: value.bind(undefined, key, parts), enumerable: true });
    else map[String(key)] = value(key, parts);
  }
  return map;
}

function valueAt(
  message: EncodedMessage,
  field: DescField,
  parts: Parts,
  element: Path[number] | undefined,
  lazy: boolean,
): unknown {
  if (field.message) {
    const view = viewOf(message.child(field, parts, element), lazy);
    const isJson =
      field.message.typeName === "google.protobuf.Struct" && field.parent.typeName !== "google.protobuf.Value";
    return isJson ? jsonOfStruct(view as Struct) : view;
  }
  const last = lastOf(parts);
  if (last !== undefined) return message.reading.scalarAt(last, field.scalar);
  return field.enum ? field.enum.values[0]?.number : scalarZeroValue(field.scalar, false);
}

/** Unlike protobuf-es's `toJson`, these take NaN and a Value of no kind. */
function jsonOfStruct({ fields }: Struct): object {
  return Object.fromEntries(Object.keys(fields).map((key) => [key, jsonOfValue(fields[key] as Value)]));
}

function jsonOfValue({ kind }: Value): unknown {
  if (kind.case === "structValue") return jsonOfStruct(kind.value);
  if (kind.case === "listValue") return kind.value.values.map(jsonOfValue);
  return kind.case === "nullValue" || kind.case === undefined ? null : kind.value;
}
