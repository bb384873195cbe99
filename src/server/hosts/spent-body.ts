// Gets a request's body back from a host whose body parser has read it.

import type { IncomingMessage } from "node:http";
import { asBuffer } from "../../core/bytes.js";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";

/** Where parsers leave a body. NestJS, Cloud Functions and plugins of Fastify keep its bytes too. */
export interface BodyKeeper {
  readonly body?: unknown;
  readonly rawBody?: unknown;
}

const JSON_CONTENT = /^application\/([\w.-]+\+)?json *(;|$)/i;
const GZIP_MAGIC = 0x1f8b;
// More than the JSON of any message that may be decoded. A parsed body that is nested deeper gets INVALID_ARGUMENT.
const MAX_DEPTH = 400;

export function bodyIsGone(): RpcError {
  return new RpcError(Status.INTERNAL, "the app has used up the request's body; mount Wirebeat before what reads it");
}

function bytesIn({ rawBody, body }: BodyKeeper): Buffer | undefined {
  const bytes = [rawBody, body].find((each) => each instanceof Uint8Array);
  return bytes && asBuffer(bytes);
}

/** Whether the parser has undone the body's Content-Encoding, as Express's do and Fastify's do not. */
export function isInflated({ headers }: IncomingMessage, keeper: BodyKeeper): boolean {
  const bytes = bytesIn(keeper);
  if (!bytes) return true;
  if (headers["content-encoding"] === "gzip") return bytes.length < 2 || bytes.readUInt16BE() !== GZIP_MAGIC;
  return bytes.length !== Number(headers["content-length"]);
}

/** Throws an RpcError unless it can give a body that means just what the caller's did or, if `verbatim`, is the same. */
export function spentBody(request: IncomingMessage, keeper: BodyKeeper, verbatim: boolean): Buffer {
  const { headers } = request;
  const { body, rawBody } = keeper;
  const bytes = request.readableDidRead ? bytesIn(keeper) : Buffer.alloc(0);
  if (bytes) return bytes;
  const json = JSON_CONTENT.test(headers["content-type"] ?? "");
  const text = [rawBody, body].find((each) => typeof each === "string");
  if (text !== undefined && isWholeText(text, request)) return Buffer.from(text);
  if (verbatim || body === undefined || !request.readableEnded) throw bodyIsGone();
  if (json) return Buffer.from(jsonOf(body, 0));
  throw invalid("the app has parsed the request's body by its Content-Type; send application/json");
}

/** Not so for bytes that were no UTF-8, nor for the value of a JSON string, which has lost its quotes. */
function isWholeText(text: string, { headers }: IncomingMessage): boolean {
  if (text.includes("\ufffd") && !JSON_CONTENT.test(headers["content-type"] ?? "")) return false;
  const declared = headers["content-encoding"] === undefined ? headers["content-length"] : undefined;
  return declared === undefined ? /^\s*[{[]/.test(text) : Buffer.byteLength(text) === Number(declared);
}

function invalid(reason: string): RpcError {
  return new RpcError(Status.INVALID_ARGUMENT, reason);
}

/** Unlike JSON.stringify, it keeps -0 and the bigints of an exact parser, and writes no null for an infinity. */
function jsonOf(value: unknown, depth: number): string {
  if (depth > MAX_DEPTH) throw invalid("the request is nested too deeply");
  if (typeof value === "number") return numberText(value);
  if (typeof value === "bigint") return String(value);
  if (typeof value !== "object" || value === null || value instanceof Date) return JSON.stringify(value) ?? "null";
  if (Array.isArray(value)) return `[${value.map((item) => jsonOf(item, depth + 1))}]`;
  return `{${Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}:${jsonOf(item, depth + 1)}`)}}`;
}

function numberText(value: number): string {
  const size = Math.abs(value);
  if (!Number.isFinite(value)) throw invalid("a number in the request is too large");
  // Above this range no integer field takes the number, and a double has lost nothing.
  if (size > Number.MAX_SAFE_INTEGER && size <= 2 ** 64)
    throw invalid(`the app's JSON parser may have rounded the number ${value}; send it as a string`);
  return Object.is(value, -0) ? "-0" : String(value);
}
