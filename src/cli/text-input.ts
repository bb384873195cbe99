import { open } from "node:fs/promises";

/** A file's bytes, or standard input's for "-". */
export async function openInput(path: string): Promise<AsyncIterable<Buffer>> {
  if (path === "-") return process.stdin;
  const file = await open(path).catch((cause: NodeJS.ErrnoException) => {
    throw new Error(`cannot read ${path}: ${cause.code === "ENOENT" ? "there is no such file" : cause.message}`, {
      cause,
    });
  });
  if (!(await file.stat()).isDirectory()) return file.createReadStream();
  await file.close();
  throw new Error(`cannot read ${path}: it is a folder`);
}

/** The encoding that a file's first bytes declare: by a byte-order mark, or by the zero bytes of UTF-16. */
export function declaredEncoding(head: Uint8Array): string | undefined {
  const [first, second, third, fourth] = head;
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
  if ((third === 0 && fourth === 0 && first !== 0) || (first === 0 && second === 0)) {
    throw new Error("the file is UTF-32 or not text; save it as UTF-8");
  }
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return undefined;
}

/** Decodes bytes as they arrive, without the byte-order mark. The default is what they declare, or else UTF-8. */
export async function* decodeText(bytes: AsyncIterable<Buffer>, encoding?: string): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  const decode = (chunk?: Buffer): string => {
    try {
      return decoder?.decode(chunk, { stream: chunk !== undefined }) ?? "";
    } catch (cause) {
      throw new Error(`the input is not valid ${decoder?.encoding.toUpperCase()}; save it as UTF-8`, { cause });
    }
  };
  for await (const chunk of bytes) {
    decoder ??= new TextDecoder(encoding ?? declaredEncoding(chunk) ?? "utf-8", { fatal: true });
    yield decode(chunk);
  }
  yield decode();
}
