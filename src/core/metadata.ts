import { asBuffer } from "./bytes.js";

/** Text, or bytes under a key that ends in `-bin`. */
export type MetadataValue = string | Uint8Array;

export type MetadataInit =
  | Iterable<readonly [string, MetadataValue]>
  | { readonly [key: string]: MetadataValue | readonly MetadataValue[] | undefined };

const KEY = /^[0-9a-z_.-]+$/;
const TEXT = /^[ -~]*$/;

/** A call's request metadata, response headers or trailers. Keys ignore case and may repeat. */
export class Metadata implements Iterable<[string, MetadataValue]> {
  readonly #values = new Map<string, MetadataValue[]>();

  constructor(init?: MetadataInit) {
    if (init === undefined) return;
    if (Symbol.iterator in init) {
      for (const [key, value] of init as Iterable<readonly [string, MetadataValue]>) this.append(key, value);
      return;
    }
    for (const [key, values] of Object.entries(init)) {
      for (const value of [values ?? []].flat()) this.append(key, value);
    }
  }

  /** The number of distinct keys. */
  get size(): number {
    return this.#values.size;
  }

  /** The first value of a key. */
  get(key: `${string}-bin`): Uint8Array | undefined;
  get(key: string): string | undefined;
  get(key: string): MetadataValue | undefined {
    return this.#values.get(key.toLowerCase())?.[0];
  }

  getAll(key: `${string}-bin`): Uint8Array[];
  getAll(key: string): string[];
  getAll(key: string): MetadataValue[] {
    return [...(this.#values.get(key.toLowerCase()) ?? [])];
  }

  has(key: string): boolean {
    return this.#values.has(key.toLowerCase());
  }

  /** Replaces a key's values. Throws a TypeError on what HTTP/2 could not carry. */
  set(key: string, value: MetadataValue): this {
    this.#values.set(checked(key, value), [value]);
    return this;
  }

  append(key: string, value: MetadataValue): this {
    const name = checked(key, value);
    const values = this.#values.get(name);
    if (values) values.push(value);
    else this.#values.set(name, [value]);
    return this;
  }

  delete(key: string): boolean {
    return this.#values.delete(key.toLowerCase());
  }

  *[Symbol.iterator](): Iterator<[string, MetadataValue]> {
    for (const [key, values] of this.#values) for (const value of values) yield [key, value];
  }
}

/** Whether a header, as text, is one that metadata can hold. */
export function isValidEntry(key: string, value: string): boolean {
  return KEY.test(key) && TEXT.test(value);
}

function checked(key: string, value: MetadataValue): string {
  const name = key.toLowerCase();
  if (!KEY.test(name)) {
    throw new TypeError(`metadata key ${JSON.stringify(key)} may hold only letters, digits, "_", "." and "-"`);
  }
  if (name.endsWith("-bin")) {
    if (!(value instanceof Uint8Array)) throw new TypeError(`metadata "${name}" ends in -bin, so it takes bytes`);
  } else if (typeof value !== "string" || !TEXT.test(value)) {
    throw new TypeError(`metadata "${name}" takes printable ASCII; send anything else as bytes under "${name}-bin"`);
  }
  return name;
}

/** Headers that belong to HTTP or to gRPC itself. They are never sent from, or shown in, a call's metadata. */
const PROTOCOL_KEYS = new Set([
  "accept-encoding",
  "connection",
  "content-length",
  "content-type",
  "grpc-accept-encoding",
  "grpc-encoding",
  "grpc-message",
  "grpc-status",
  "grpc-status-details-bin",
  "grpc-timeout",
  "host",
  "http2-settings",
  "keep-alive",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
]);

export function isProtocolKey(key: string): boolean {
  return PROTOCOL_KEYS.has(key);
}

/** A value as a header carries it. */
export function headerText(value: MetadataValue): string {
  return typeof value === "string" ? value.trim() : asBuffer(value).toString("base64").replace(/=+$/, "");
}

/** The size of a header list as HTTP/2 counts it. */
export function wireSize(metadata: Metadata): number {
  let size = 0;
  for (const [key, value] of metadata) size += key.length + headerText(value).length + 32;
  return size;
}
