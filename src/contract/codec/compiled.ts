import { recycle } from "../../core/spare-memory.js";
import type { MessageDeclaration } from "../kinds.js";
import { compileRead } from "./decoder.js";
import { compileWrite } from "./encoder.js";
import type { Steps } from "./layout.js";
import { Reading } from "./reading.js";
import { borrowWriter, returnWriter } from "./slab-writer.js";

/** What `encode` returns, in the form that generated codecs have. */
export class Encoded {
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  finish(): Uint8Array {
    return this.#bytes;
  }
}

let idle: Reading | undefined;

/** Each step is compiled when a value first reaches it, so a large contract costs only what is used of it. */
class Codec implements Steps {
  readonly unknown: symbol;
  write: Steps["write"];
  read: Steps["read"];

  constructor(declaration: MessageDeclaration) {
    this.unknown = Symbol(`unknown fields of ${declaration.name}`);
    this.write = (...given) => {
      this.write = compileWrite(declaration, codecOf);
      return this.write(...given);
    };
    this.read = (...given) => {
      this.read = compileRead(declaration, codecOf);
      return this.read(...given);
    };
  }

  encode(message: unknown, partial = false): Uint8Array {
    const writer = borrowWriter();
    try {
      let end: number;
      do end = this.write(writer, writer.start, message, 0, partial);
      while (!writer.settle());
      return writer.finish(end);
    } finally {
      returnWriter(writer);
    }
  }

  /** Throws what `encode` would, except that required fields may be left out. */
  check(message: unknown): void {
    recycle(this.encode(message, true));
  }

  decode(bytes: Uint8Array): unknown {
    // Compiling a step calls the `() => Type` of a field, which may decode too.
    const reader = idle ?? new Reading();
    idle = undefined;
    try {
      reader.open(bytes);
      const message = this.read(reader, 0, reader.len, 0, undefined, 0);
      if (reader.incomplete?.size) throw new TypeError(`${reader.incomplete.values().next().value} is required`);
      return message;
    } finally {
      reader.close();
      idle = reader;
    }
  }
}

const codecs = new WeakMap<MessageDeclaration, Codec>();

export function codecOf(declaration: MessageDeclaration): Codec {
  const codec = codecs.get(declaration) ?? new Codec(declaration);
  codecs.set(declaration, codec);
  return codec;
}
