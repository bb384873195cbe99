import { asBuffer, detached, POOLED_BYTES } from "../../core/bytes.js";
import type { MessageType } from "../../core/definition.js";
import { type MessageReader, type ReaderClass, readerBeside } from "./message-reader.js";
import { borrowWriter, returnWriter, type SlabWriter } from "./slab-writer.js";
import { mayHoldStray, refuseInvalidDates, refusePromises } from "./stray-values.js";

// Every message passes between a codec and the toolkit here, and each side ends up with bytes of its own.

/** Fills in the fields that a sender left out. */
export function complete<Message>(type: MessageType<Message>, init: unknown): Message {
  return type.fromPartial((init ?? {}) as never);
}

/** What ts-proto 2 generates takes a writer, and a reader too if it shares our copy of their library. */
interface Generated<Message> {
  encode(message: unknown, writer: SlabWriter): { finish(): Uint8Array };
  decode(reader: MessageReader): Message;
}

const OWNS_BYTES = Symbol("wirebeat.ownsBytes");
type Marked = { readonly [OWNS_BYTES]?: true };

/**
 * Marks an `encode` or `decode` that keeps the promises of the functions below by itself. The mark is on the function,
 * so a type that is copied and given another does not inherit it.
 */
export function ownsBytes<Step extends object>(step: Step): Step {
  return Object.defineProperty(step, OWNS_BYTES, { value: true });
}

export function isOwnStep(step: object): boolean {
  return (step as Marked)[OWNS_BYTES] === true;
}

interface Abilities {
  readonly writer: boolean;
  readonly reader: ReaderClass | undefined;
}

const abilities = new WeakMap<MessageType, Abilities>();

function abilitiesOf(type: MessageType): Abilities {
  return abilities.get(type) ?? probe(type);
}

function probe(type: MessageType): Abilities {
  let found: Abilities = { writer: false, reader: undefined };
  // Its decoder alone has a second parameter, for a length.
  if (!type.encodesPartials && type.decode.length === 2) {
    try {
      const writer = type.encode(complete(type, {}));
      found = { writer: "fork" in writer && "join" in writer, reader: readerBeside(writer) };
    } catch {
      // Then it is not ts-proto's, which encodes any empty message.
    }
  }
  abilities.set(type, found);
  return found;
}

/** The result is the toolkit's own, even if the codec writes its next message to the same buffer. */
export function encode(type: MessageType, init: unknown): Uint8Array {
  const message = type.encodesPartials ? (init ?? {}) : complete(type, init);
  if ((type.encode as Marked)[OWNS_BYTES]) return type.encode(message).finish();
  const bytes = encodeForeign(type, message);
  if (mayHoldStray(init)) refusePromises(init, sentAs(type, bytes));
  return bytes;
}

function sentAs(type: MessageType, bytes: Uint8Array): unknown {
  try {
    return type.decode(bytes);
  } catch {
    // A codec need not be able to read what it writes.
    return undefined;
  }
}

function encodeForeign(type: MessageType, message: unknown): Uint8Array {
  const takesWriter = abilitiesOf(type).writer;
  const own = borrowWriter();
  try {
    const writer = takesWriter ? (type as unknown as Generated<unknown>).encode(message, own) : type.encode(message);
    if (writer === own) return own.finish();
    const bytes = writer.finish();
    return own.reset().raw(bytes).finish();
  } finally {
    returnWriter(own);
  }
}

/** No field of the result keeps much more memory alive than its own. */
export function decode<Message>(type: MessageType<Message>, bytes: Uint8Array): Message {
  if ((type.decode as Marked)[OWNS_BYTES]) return type.decode(bytes);
  const Reader = abilitiesOf(type).reader;
  if (Reader) {
    const reader = new Reader(asBuffer(bytes));
    const message = (type as unknown as Generated<Message>).decode(reader);
    if (reader.mayHaveInvalidDate) refuseInvalidDates(message);
    return message;
  }
  const own = detached(bytes);
  const message = type.decode(own);
  refuseInvalidDates(message);
  return own.buffer.byteLength > POOLED_BYTES ? (detachFields(message, own.buffer) as Message) : message;
}

/** Deeper than any decoder nests, so a value that reaches this contains itself. */
const CIRCULAR_DEPTH = 400;

function detachFields(message: unknown, memory: ArrayBufferLike): unknown {
  // Remembering every object would cost more than decoding them did, so that begins only once it is needed.
  let seen: Set<object> | undefined;
  function visit(value: unknown, depth: number): unknown {
    if (typeof value !== "object" || value === null || seen?.has(value)) return value;
    if (ArrayBuffer.isView(value))
      return value instanceof Uint8Array && value.buffer === memory ? detached(value) : value;
    if (depth > CIRCULAR_DEPTH) seen ??= new Set();
    seen?.add(value);
    const isMap = value instanceof Map;
    for (const key of isMap || Array.isArray(value) ? value.keys() : Object.keys(value)) {
      const field: unknown = isMap ? value.get(key) : (value as Record<string, unknown>)[key];
      const own = typeof field === "object" ? visit(field, depth + 1) : field;
      if (Object.is(own, field)) continue;
      if (isMap) value.set(key, own);
      else Reflect.set(value, key, own);
    }
    return value;
  }
  return visit(message, 0);
}
