import type { Message } from "../../gen/queue/v1/queue.js";
import { asBuffer } from "../core/bytes.js";
import { newId } from "../core/ids.js";
import { oneOf } from "../core/options.js";

export type BodyFormat = "json" | "text" | "bytes";

export interface MessageOptions {
  /** Makes a repeat of this message harmless, even from another run of the program. Default: a new one. */
  id?: string | undefined;
  /** Consumers get higher ones first. Default: 0. */
  priority?: number | undefined;
  /** Default: the format's media type. */
  type?: string | undefined;
}

interface Codec {
  readonly type: string;
  encode(body: unknown): Uint8Array | undefined;
  decode(bytes: Uint8Array): unknown;
}

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const fromText = (text: unknown): Uint8Array | undefined => (typeof text === "string" ? Buffer.from(text) : undefined);

const CODECS: Readonly<Record<BodyFormat, Codec>> = {
  json: {
    type: "application/json",
    encode: (body) => fromText(JSON.stringify(body)),
    decode: (bytes) => JSON.parse(utf8.decode(bytes)),
  },
  text: { type: "text/plain", encode: fromText, decode: (bytes) => utf8.decode(bytes) },
  bytes: {
    type: "application/octet-stream",
    encode: (body) => (body instanceof Uint8Array ? body : undefined),
    decode: asBuffer,
  },
};

export function codecOf(format: BodyFormat): Codec {
  oneOf(...Object.keys(CODECS))(format, "a queue's format");
  return CODECS[format];
}

export function toQueueMessage(
  format: BodyFormat,
  value: unknown,
  options: MessageOptions,
): Pick<Message, "id" | "body" | "type" | "priority"> {
  const codec = codecOf(format);
  const body = codec.encode(value);
  if (!body) throw new TypeError(`this body cannot be sent as ${format}`);
  return { id: options.id ?? newId(), body, type: options.type ?? codec.type, priority: options.priority ?? 0 };
}
