import { readFileSync } from "node:fs";

/** A file's bytes, without the line end that an editor or `echo` leaves. */
export function readTrimmed(flag: string, path: string): Buffer {
  try {
    const bytes = readFileSync(path);
    return bytes.subarray(0, bytes.length - (/\r?\n$/.exec(bytes.toString("latin1"))?.[0].length ?? 0));
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    throw new Error(`${flag}: cannot read ${path}: ${code === "ENOENT" ? "there is no such file" : message}`, {
      cause,
    });
  }
}
