import { FieldDescriptorProto_Type as ProtoType } from "@bufbuild/protobuf/wkt";
import protobuf from "protobufjs/light.js";
import { type DeclaredField, type Kind, type MessageDeclaration, refuse } from "./kinds.js";

/** A message as protobufjs sees it. A field is named `f` and its number, and a map is its list of entries. */
type Wire = Record<string, unknown>;

// The depth at which protobufjs, like other implementations, stops decoding.
const MAX_DEPTH = 100;

/** A wrong value, with the path to it. */
class ValueError extends TypeError {
  readonly path: string;
  readonly problem: string;

  constructor(path: string, problem: string) {
    super(`${path} ${problem}`);
    this.path = path;
    this.problem = problem;
  }
}

function own(object: object, key: string): unknown {
  // Fields may be named like the members that every object inherits, such as `constructor`.
  return key in Object.prototype && !Object.hasOwn(object, key) ? undefined : (object as Wire)[key];
}

/** Checks a whole or partial message. */
export function messageToWire({ fields }: MessageDeclaration, value: unknown, depth: number): Wire {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return refuse("an object", value);
  if (depth > MAX_DEPTH) throw new TypeError(`is nested more than ${MAX_DEPTH} deep, or contains itself`);
  const wire: Wire = {};
  for (const field of fields) {
    const key = field.oneof?.key ?? field.key;
    const given = own(value, key);
    if (given === undefined || (given === null && !field.kind.holdsNull)) continue;
    try {
      if (!field.oneof) {
        wire[`f${field.number}`] = fieldToWire(field, given, depth + 1);
        continue;
      }
      const { $case, value: chosen } = (given ?? {}) as { $case?: string; value?: unknown };
      if ($case === field.key) wire[`f${field.number}`] = field.kind.toWire(chosen, depth + 1);
      else if (given !== null && !fields.some((other) => other.oneof === field.oneof && other.key === $case)) {
        throw new TypeError("must be { $case, value } with one of its fields as $case");
      }
    } catch (error) {
      if (error instanceof ValueError) throw depth > 8 ? error : new ValueError(`${key}.${error.path}`, error.problem);
      throw new ValueError(key, (error as Error).message);
    }
  }
  return wire;
}

function fieldToWire({ kind, label, mapKey }: DeclaredField, value: unknown, depth: number): unknown {
  if (label === "repeated") {
    return Array.isArray(value) ? Array.from(value, (item) => kind.toWire(item, depth)) : refuse("an array", value);
  }
  if (!mapKey) return kind.toWire(value, depth);
  const plain = mapKey.type === ProtoType.STRING && typeof value === "object" && !Array.isArray(value);
  const entries = value instanceof Map ? [...value] : plain ? Object.entries(value as object) : refuse("a map", value);
  return entries
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => ({ f1: mapKey.toWire(key, depth), f2: kind.toWire(item, depth + 1) }));
}

function sent(wire: Wire, number: number): never {
  const key = `f${number}`;
  return (Object.hasOwn(wire, key) ? wire[key] : undefined) as never;
}

export function messageFromWire({ fields }: MessageDeclaration, wire: Wire): Wire {
  const message: Wire = {};
  for (const { key, number, kind, label, mapKey, oneof } of fields) {
    const value: unknown = sent(wire, number);
    if (oneof) {
      if (value !== undefined) message[oneof.key] = { $case: key, value: kind.fromWire(value as never) };
      else if (!Object.hasOwn(message, oneof.key)) message[oneof.key] = undefined;
    } else if (label === "repeated") {
      message[key] = ((value ?? []) as never[]).map((item) => kind.fromWire(item));
    } else if (mapKey) {
      const entries = ((value ?? []) as Wire[]).map((entry): [unknown, unknown] => [
        mapKey.fromWire(sent(entry, 1)),
        kind.fromWire(sent(entry, 2) ?? ((kind.type === ProtoType.MESSAGE ? {} : undefined) as never)),
      ]);
      message[key] = mapKey.type === ProtoType.STRING ? Object.fromEntries(entries) : new Map(entries);
    } else {
      const absent = value === undefined && (label === "optional" || kind.type === ProtoType.MESSAGE);
      message[key] = absent ? undefined : kind.fromWire(value as never);
    }
  }
  return message;
}

/** Has protobufjs generate the encoder and decoder of a message, and of every message that it reaches. */
export function compile(top: MessageDeclaration): protobuf.Type {
  const nested: Record<string, protobuf.IType> = {};
  const names = new Map([[top, "M0"]]);
  const typeOf = (kind: Kind): string => {
    const declaration = kind.declaration?.();
    if (declaration?.is !== "message") return declaration ? "int32" : ProtoType[kind.type].toLowerCase();
    if (!names.has(declaration)) names.set(declaration, `M${names.size}`);
    return names.get(declaration) as string;
  };

  for (const [declaration, name] of names) {
    const fields: Record<string, protobuf.IField> = {};
    const oneofs: Record<string, protobuf.IOneOf> = {};
    for (const { number, kind, label, mapKey, oneof } of declaration.fields) {
      const key = `f${number}`;
      const type = mapKey ? `${name}_${key}` : typeOf(kind);
      if (mapKey) nested[type] = { fields: { f1: { id: 1, type: typeOf(mapKey) }, f2: { id: 2, type: typeOf(kind) } } };
      fields[key] = { id: number, type, ...((mapKey || label === "repeated") && { rule: "repeated" }) };
      const group = oneof ? `o_${oneof.name}` : label === "optional" ? `_${key}` : undefined;
      if (group) oneofs[group] = { oneof: [...(oneofs[group]?.oneof ?? []), key] };
    }
    nested[name] = { fields, oneofs };
  }
  return protobuf.Root.fromJSON({ nested }).lookupType("M0");
}
