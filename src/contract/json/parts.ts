import { Buffer } from "node:buffer";
import { LIST_END, LIST_START, OBJECT_END, OBJECT_START, reading } from "./reader.js";

/** The members of an object or the items of a list, each as its key or index and its own text. */
export function partsOf(text: string): [key: string, text: string][] {
  const parts: [string, string][] = [];
  reading(Buffer.from(text), undefined, (reader) => {
    const isList = reader.buf[reader.pos] === LIST_START;
    if (!reader.enter(isList ? LIST_START : OBJECT_START)) return;
    do {
      const key = isList ? String(parts.length) : reader.key();
      const start = reader.pos;
      reader.skip();
      parts.push([key, reader.buf.utf8Slice(start, reader.pos)]);
    } while (reader.more(isList ? LIST_END : OBJECT_END));
  });
  return parts;
}
