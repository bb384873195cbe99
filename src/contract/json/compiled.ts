import { SlabWriter } from "../codec/slab-writer.js";
import type { DeclaredField, MessageDeclaration } from "../kinds.js";
import { compileFieldRead, compileRead } from "./decoder.js";
import { compileFieldWrite, compileWrite } from "./encoder.js";
import type { Codecs, Steps, WriteOptions } from "./layout.js";
import { ownSteps } from "./well-known.js";

/** Each step is compiled when a value first reaches it, so a large contract costs only what is used of it. */
class LazySteps implements Steps {
  read: Steps["read"];
  write: Steps["write"];

  constructor(makeRead: () => Steps["read"], makeWrite: () => Steps["write"]) {
    this.read = (...given) => {
      this.read = makeRead();
      return this.read(...given);
    };
    this.write = (...given) => {
      this.write = makeWrite();
      return this.write(...given);
    };
  }
}

const made = new WeakMap<MessageDeclaration | DeclaredField, Steps>();

function keep(key: MessageDeclaration | DeclaredField, steps: Steps): Steps {
  made.set(key, steps);
  return steps;
}

export const codecs: Codecs = {
  message: (declaration) =>
    made.get(declaration) ??
    keep(
      declaration,
      ownSteps(declaration, codecs) ??
        new LazySteps(
          () => compileRead(declaration, codecs),
          () => compileWrite(declaration, codecs),
        ),
    ),
  field: (field) =>
    made.get(field) ??
    keep(
      field,
      new LazySteps(
        () => compileFieldRead(field, codecs),
        () => compileFieldWrite(field, codecs),
      ),
    ),
};

/** Not the binary encoders' writer, since they run in the middle of a text, for an Any or a Timestamp. */
let idle: SlabWriter | undefined;

export function writeJson(steps: Pick<Steps, "write">, value: unknown, options: WriteOptions): Uint8Array {
  const writer = (idle ?? new SlabWriter()).reset();
  idle = undefined;
  try {
    return writer.finish(steps.write(writer, writer.start, value, 0, options));
  } finally {
    idle = writer;
  }
}
