// As much of HTTP/1.1 (RFC 9112) as a beat needs. Text here has one character for each byte.

const MAX_HEAD_BYTES: number = 16 * 1024;
export const MAX_BODY_BYTES = 4096;

const MAX_FIELDS = 100;

export interface BeatHead {
  /** Its length, with the empty line that ends it. */
  readonly size: number;
  readonly deviceId: string;
  readonly keepAlive: boolean;
  /** HTTP/1.0 keeps a connection only if both sides say so. */
  readonly legacy: boolean;
  readonly bodyBytes: number | "chunked";
  readonly expectsContinue: boolean;
}

/** Ends the connection, since what follows a refused request cannot be told from its body. */
export interface Refusal {
  readonly status: number;
  readonly reason: string;
}

const REQUEST_LINE = /^([!#-'*+.0-9A-Z^-z|~-]+) (\S+) HTTP\/(\d\.\d)$/;
// Small devices often end their lines with a bare LF, which section 2.2 lets a server accept.
const FIELD_LINE = /([!#-'*+.0-9A-Z^-z|~-]+):([\t -~\x80-\xff]*)\r?\n/y;
const NO_VALUES: readonly string[] = [];

/** Undefined until the head is whole. */
export function parseHead(text: string): BeatHead | Refusal | undefined {
  const lineEnd = text.indexOf("\n");
  if (lineEnd < 0) return /^([A-Z]+( [ -~]*\r?)?)?$/.test(text.slice(0, 200)) ? incomplete(text) : NOT_HTTP;
  const usual = text.startsWith("PUT / HTTP/1.1\r\n");
  const version = usual ? "1.1" : checkRequestLine(text.slice(0, lineEnd).replace(/\r$/, ""));
  if (typeof version !== "string") return version;

  let deviceId: string | undefined;
  let length: string | undefined;
  let coding: string | undefined;
  let connection = NO_VALUES;
  let expect: string | undefined;
  let count = 0;
  let at = lineEnd + 1;
  for (; !text.startsWith("\r\n", at) && text[at] !== "\n"; at = FIELD_LINE.lastIndex) {
    FIELD_LINE.lastIndex = at;
    const field = FIELD_LINE.exec(text);
    if (!field) return text.includes("\n", at) ? { status: 400, reason: "a header is malformed" } : incomplete(text);
    if (++count > MAX_FIELDS || FIELD_LINE.lastIndex > MAX_HEAD_BYTES) return TOO_LONG;
    const value = trim(field[2] as string);
    switch ((field[1] as string).toLowerCase()) {
      case "device-id":
        if (deviceId !== undefined) return { status: 400, reason: "send one Device-Id" };
        deviceId = value;
        break;
      case "content-length":
        length = length === undefined || length === value ? value : "";
        break;
      case "transfer-encoding":
        coding = coding === undefined ? value.toLowerCase() : "";
        break;
      case "connection":
        connection = [...connection, ...value.toLowerCase().split(",", MAX_FIELDS).map(trim)];
        break;
      case "expect":
        expect = value.toLowerCase();
        break;
      case "origin":
        return { status: 403, reason: "web pages cannot send beats here; use the HTTP port" };
    }
  }
  const size = at + (text[at] === "\r" ? 2 : 1);
  const legacy = version === "1.0";
  if (size > MAX_HEAD_BYTES) return TOO_LONG;
  if (!deviceId) return { status: 400, reason: "the Device-Id header is required" };
  if (expect !== undefined && expect !== "100-continue")
    return { status: 417, reason: "that expectation cannot be met" };
  // Section 6.3.
  const framed =
    coding === undefined
      ? length === undefined || /^\d+$/.test(length)
      : coding === "chunked" && length === undefined && !legacy;
  if (!framed) return { status: 400, reason: "the body's length is unclear" };
  if (Number(length ?? 0) > MAX_BODY_BYTES) return TOO_LARGE;
  const keepAlive = !connection.includes("close") && (!legacy || connection.includes("keep-alive"));
  const bodyBytes = coding ? "chunked" : Number(length ?? 0);
  return { size, deviceId, keepAlive, legacy, bodyBytes, expectsContinue: expect !== undefined && !legacy };
}

/** Where the request ends, or undefined until it has. The body itself is ignored. */
export function findEnd(text: string, { size, bodyBytes }: BeatHead): number | Refusal | undefined {
  if (bodyBytes !== "chunked") return text.length >= size + bodyBytes ? size + bodyBytes : undefined;
  const limit = size + MAX_BODY_BYTES;
  // Section 7.1. After the last chunk come trailer lines, up to an empty one.
  for (let at = size, last = false; ; ) {
    const lineEnd = text.indexOf("\r\n", at);
    if (lineEnd < 0 || lineEnd > limit) return text.length > limit ? TOO_LARGE : undefined;
    const line = text.slice(at, lineEnd);
    at = lineEnd + 2;
    if (last && line === "") return at;
    if (!(last ? /^[\t -~]+$/ : /^[\da-f]{1,8}(;[\t -~]*)?$/i).test(line)) return BAD_CHUNK;
    const length: number = last ? 0 : Number.parseInt(line, 16);
    last = length === 0;
    if (last) continue;
    at += length + 2;
    if (at > limit) return TOO_LARGE;
    if (at > text.length) return undefined;
    if (!text.startsWith("\r\n", at - 2)) return BAD_CHUNK;
  }
}

/** The fields of a head that has been parsed. */
export function fieldsOf(head: string): { name: string; value: string }[] {
  const lines = head.split(/\r?\n/).slice(1, -2);
  return lines.map((line) => ({
    name: line.slice(0, line.indexOf(":")).toLowerCase(),
    value: trim(line.slice(line.indexOf(":") + 1)),
  }));
}

const NOT_HTTP: Refusal = { status: 400, reason: "this port takes PUT / with a Device-Id header, over HTTP/1.1" };
const TOO_LONG: Refusal = {
  status: 431,
  reason: `the headers are over ${MAX_HEAD_BYTES} bytes or ${MAX_FIELDS} lines`,
};
const TOO_LARGE: Refusal = { status: 413, reason: `the body is over ${MAX_BODY_BYTES} bytes` };
const BAD_CHUNK: Refusal = { status: 400, reason: "a chunk is malformed" };

function incomplete(text: string): Refusal | undefined {
  return text.length > MAX_HEAD_BYTES ? TOO_LONG : undefined;
}

/** Returns the version. */
function checkRequestLine(line: string): string | Refusal {
  const [, method, target = "", version = ""] = REQUEST_LINE.exec(line) ?? [];
  if (!version.startsWith("1.")) return NOT_HTTP;
  if (!/^(\/|https?:\/\/[^/?]+\/?)(\?|$)/.test(target)) return { status: 404, reason: "beats go to /" };
  return method === "PUT" ? version : { status: 405, reason: "a beat is a PUT" };
}

/** String's own would also take the byte A0, which is part of many characters in UTF-8. */
function trim(value: string): string {
  let start = 0;
  let end = value.length;
  while (start < end && value.charCodeAt(start) <= 32) start++;
  while (start < end && value.charCodeAt(end - 1) <= 32) end--;
  return value.slice(start, end);
}
