// A request's head (RFC 9112, sections 3, 5 and 6). Text here has one character for each byte.

/** What one port accepts. */
export interface Dialect {
  readonly maxHeadBytes: number;
  readonly maxFields: number;
  /** Takes what small devices send: a bare LF at a line's end, no Host, any target, and a length that is repeated. */
  readonly forgiving: boolean;
}

/** Why a request is refused. It ends the connection, since what follows cannot be told from the request's body. */
export class Fault {
  readonly status: number;
  readonly reason: string;

  constructor(status: number, reason: string) {
    this.status = status;
    this.reason = reason;
  }
}

export interface Field {
  /** In lower case. */
  readonly name: string;
  readonly value: string;
}

interface RequestLine {
  /** All of it, with its end. */
  readonly text: string;
  readonly method: string;
  readonly path: string;
  readonly query: string;
  /** From a target in absolute form. */
  readonly authority: string | undefined;
  /** HTTP/1.0, which has no chunks, and keeps a connection only if both sides say so. */
  readonly legacy: boolean;
}

export interface RequestHead extends Omit<RequestLine, "text" | "authority"> {
  /** The target's, or else the Host. */
  authority: string | undefined;
  readonly fields: Field[];
  /** As HTTP/2 counts a header list. */
  size: number;
  /** Without a length or chunks, there is no body. */
  contentLength: number | undefined;
  chunked: boolean;
  keepAlive: boolean;
  expectsContinue: boolean;
}

export const TOKEN = "[!#-'*+.0-9A-Z^-z|~-]+";
export const NOT_HTTP: Fault = new Fault(400, "this is not a request in HTTP/1.1");
export const MALFORMED_FIELD: Fault = new Fault(400, "a header is malformed");
const BAD_TARGET = new Fault(400, "the request's target is malformed; percent-encode what is not ASCII");
const BAD_HOST = new Fault(400, "send one Host header, with a name and a port");
const UNCLEAR_LENGTH = new Fault(400, "the body's length is unclear");

const REQUEST_LINE = new RegExp(`^(${TOKEN}) ([!-~\\x80-\\xff]+) HTTP/1\\.(\\d)\\r?\\n`);
const FIELD_NAME = new RegExp(`${TOKEN}:`, "y");
const NOT_IN_TARGET = /[#\x80-\xff]/;
const ABSOLUTE_FORM = /^https?:\/\/([^/?]+)(.*)$/i;
const HOST = /^(?:[\w.~%!$&'()*+;=-]*|\[[\w:.%-]+\])(?::\d*)?$/;
// Envoy's health checks send their cluster's name, such as `outbound|9464||shop`.
const HOST_HEADER = /^[!-~]*$/;
const DIGITS = /^\d{1,15}$/;
const CLOSE = /(?:^|,)[ \t]*close[ \t]*(?:,|$)/i;
const KEEP_ALIVE = /(?:^|,)[ \t]*keep-alive[ \t]*(?:,|$)/i;

export function tooLong({ maxHeadBytes, maxFields }: Dialect): Fault {
  return new Fault(431, `the headers are over ${maxHeadBytes} bytes or ${maxFields} lines`);
}

/** The next request often has the same line as the last. */
let last: { readonly dialect: Dialect; readonly line: RequestLine } | undefined;

/** From text that starts with a whole line. */
export function parseRequestLine(text: string, dialect: Dialect): RequestLine | Fault {
  if (last?.dialect === dialect && text.startsWith(last.line.text)) return last.line;
  const [whole, method = "", given = "", minor = ""] = REQUEST_LINE.exec(text) ?? [];
  if (whole === undefined || method === "CONNECT" || (!dialect.forgiving && minor > "1")) return NOT_HTTP;
  if (!dialect.forgiving && NOT_IN_TARGET.test(given)) return BAD_TARGET;
  let target = given;
  let authority: string | undefined;
  if (target[0] !== "/" && !(target === "*" && method === "OPTIONS")) {
    const [, host, rest = ""] = ABSOLUTE_FORM.exec(target) ?? [];
    if (host === undefined || !HOST.test(host)) return BAD_TARGET;
    authority = host;
    target = rest[0] === "/" ? rest : `/${rest}`;
  }
  const mark = target.indexOf("?");
  const path = mark < 0 ? target : target.slice(0, mark);
  const query = mark < 0 ? "" : target.slice(mark + 1);
  last = { dialect, line: { text: whole, method, path, query, authority, legacy: minor === "0" } };
  return last.line;
}

/** `text` is whole lines without the empty one. Its only control characters are tabs and the ends of those lines. */
export function parseHead(text: string, dialect: Dialect): RequestHead | Fault {
  const line = parseRequestLine(text, dialect);
  if (line instanceof Fault) return line;
  const head: RequestHead = {
    method: line.method,
    path: line.path,
    query: line.query,
    authority: line.authority,
    legacy: line.legacy,
    fields: [],
    size: 0,
    contentLength: undefined,
    chunked: false,
    keepAlive: !line.legacy,
    expectsContinue: false,
  };
  for (let at = line.text.length; at < text.length; ) {
    FIELD_NAME.lastIndex = at;
    // This also refuses a folded line, and a space before the colon.
    if (!FIELD_NAME.test(text)) return MALFORMED_FIELD;
    let start = FIELD_NAME.lastIndex;
    const name = text.slice(at, start - 1).toLowerCase();
    let end = text.indexOf("\n", start);
    at = end + 1;
    // String's own trim would also take the byte A0, which is part of many characters in UTF-8.
    while (start < end && text.charCodeAt(start) <= 32) start++;
    while (start < end && text.charCodeAt(end - 1) <= 32) end--;
    if (head.fields.push({ name, value: text.slice(start, end) }) > dialect.maxFields) return tooLong(dialect);
    head.size += name.length + end - start + 32;
  }
  return applyFields(head, dialect.forgiving) ?? head;
}

/** Section 6.3. Whatever two readers could take in different ways is refused. */
function applyFields(head: RequestHead, forgiving: boolean): Fault | undefined {
  let host: string | undefined;
  let closes = false;
  for (const { name, value } of head.fields) {
    switch (name) {
      case "host":
        if (!forgiving && (host !== undefined || !HOST_HEADER.test(value))) return BAD_HOST;
        host = value;
        break;
      case "content-length":
        if (!DIGITS.test(value)) return UNCLEAR_LENGTH;
        if (head.contentLength !== undefined && !(forgiving && head.contentLength === Number(value)))
          return UNCLEAR_LENGTH;
        head.contentLength = Number(value);
        break;
      case "transfer-encoding":
        if (head.chunked || head.legacy || value.toLowerCase() !== "chunked") return UNCLEAR_LENGTH;
        head.chunked = true;
        break;
      case "connection":
        closes ||= CLOSE.test(value);
        head.keepAlive = !closes && (head.keepAlive || KEEP_ALIVE.test(value));
        break;
      case "expect":
        if (value.toLowerCase() !== "100-continue") return new Fault(417, "that expectation cannot be met");
        head.expectsContinue = !head.legacy;
        break;
    }
  }
  if (head.chunked && head.contentLength !== undefined) return UNCLEAR_LENGTH;
  if (host === undefined && !head.legacy && !forgiving) return BAD_HOST;
  head.authority ??= host;
  return undefined;
}
