import type { Socket } from "node:net";
import type { Peer } from "../exchange.js";

/** Response headers, with names in lower case. A list is never changed, so a transport may remember how it wrote one. */
export type Fields = readonly (readonly [name: string, value: string])[];

export const NO_FIELDS: Fields = [];

/** Of a body that was not read before its response ended, so much is still taken and dropped. */
export const MAX_SKIPPED_BYTES: number = 8 * 1024 * 1024;

/** A caller has a body of such a type whole before it sends any, so it has no upload to break off. */
export const ONE_MESSAGE: RegExp = /^application\/(?:json|proto)\b/;

/** What a route takes a body for, whatever its content type says. */
export interface BodyUse {
  /** It is a stream of requests, which its caller may break off. */
  readonly streamed: boolean;
  /** Its very bytes matter, and not only what they mean. */
  readonly verbatim: boolean;
}

/**
 * The seam between a transport and the protocols on HTTP: one request and its response, whether it came over HTTP/1.1,
 * HTTP/2 or from a host's handler. No promise or Node stream crosses it.
 *
 * A response is one `respond`, or else `begin`, any `write`s and `end`. The transport supplies its framing and its date,
 * and leaves out a body where HTTP has none. After it, or once the caller has gone, all these do nothing, and what is
 * left of the request is dropped.
 */
export interface HttpStream {
  readonly method: string;
  /** As it came, without decoding. */
  readonly path: string;
  /** What follows the "?", as it came, or "". */
  readonly query: string;
  /** The Host, or what stands for it. It may be "". */
  readonly authority: string;
  readonly peer: Peer;
  /** The IP address that the request came to, if it is known. */
  readonly localAddress: string | undefined;
  /** The size of the request's headers, as HTTP/2 counts it. */
  readonly headerBytes: number;
  /** The length of the request's body, if that was declared. */
  readonly contentLength: number | undefined;
  /** Whether a response has begun. */
  readonly answered: boolean;
  /** A count of bytes that grows as the caller takes the response. */
  readonly progress: number;
  /** Headers for whatever response follows. The router sets them. */
  common: Fields;
  /** By its name in lower case. The values of a repeated header are joined with ", ". */
  header(name: string): string | undefined;
  /** The request's headers, with names in lower case. */
  fields(): Iterable<{ readonly name: string; readonly value: string }>;
  /** Called at most once, and before `read`. Its listener then counts the response in the budget. */
  listen(listener: HttpListener): void;
  /** Called before `read`, for a body that is not simply one message. */
  expectBody?(use: BodyUse): void;
  /**
   * The next piece of the body, which is then the reader's to keep and to count. "wait" promises a later `onReadable`.
   * "end" means that the body came whole. What is not read holds the caller back. The first call throws an RpcError
   * if a host has used the body up.
   */
  read(): Buffer | "wait" | "end";
  respond(status: number, headers: Fields, body?: Uint8Array): void;
  /** Sends the headers at once. */
  begin(status: number, headers: Fields): void;
  /** The bytes are then the transport's. False asks for a pause and promises a later `onWritable`. */
  write(bytes: Uint8Array): boolean;
  end(bytes?: Uint8Array): void;
  /** Breaks the response off, so that the caller cannot take it for whole. */
  abort(): void;
}

export interface HttpListener {
  /** Never called from inside one of the stream's own methods, and nor is `onWritable`. */
  onReadable(): void;
  /** What was written has left. */
  onWritable(): void;
  /** Called once: the whole response has left, or it never will. It may come from inside the stream's methods. */
  onClose(): void;
}

/** A header's values among a request's fields, joined. */
export function valueIn(
  fields: readonly { readonly name: string; readonly value: string }[],
  name: string,
  separator = ", ",
): string | undefined {
  let found: string | undefined;
  for (const field of fields)
    if (field.name === name) found = found === undefined ? field.value : found + separator + field.value;
  return found;
}

export function hasNoBody(status: number): boolean {
  return status === 204 || status === 304;
}

/** For a body that only its connection's end delimits, as in HTTP/1.0, where a plain close would say that it is whole. */
export function resetConnection(socket: Socket): void {
  // Only bare TCP has a reset.
  if (socket.remotePort === undefined || "encrypted" in socket) socket.destroy();
  else socket.resetAndDestroy();
}

const OWN_NAME =
  /^(?!(?:connection|content-length|date|keep-alive|trailer|transfer-encoding|upgrade|x-content-type-options)$)[!#-'*+.0-9^-z|~-]+$/;
const NOT_TEXT = /[^\t -~]+/g;

/**
 * All of a response's headers. Its own word on caching takes the place of the common one. Whatever a protocol passes on,
 * none can frame the response, undo nosniff or start another line: such a name is left out, and such a character
 * percent-encoded.
 */
export function withCommon(common: Fields, own: Fields): Fields {
  const caches = own.some(([name]) => name === "cache-control");
  const sound = own
    .filter(([name]) => OWN_NAME.test(name))
    .map(
      ([name, value]) =>
        [name, value.replace(NOT_TEXT, (run) => encodeURIComponent(run.toWellFormed())).trim()] as const,
    );
  return [...(caches ? common.filter(([name]) => name !== "cache-control") : common), ...sound];
}

const PLAIN_TEXT: Fields = [["content-type", "text/plain; charset=utf-8"]];

/** Answers with one line for a person to read. */
export function respondText(stream: HttpStream, status: number, line: string, headers: Fields = NO_FIELDS): void {
  stream.respond(status, [...headers, ...PLAIN_TEXT], Buffer.from(`${line}\n`));
}
