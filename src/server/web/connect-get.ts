// A unary call of the Connect protocol as a GET, whose query holds what a POST has in its headers and its body.

import type { Translation } from "./exchange.js";

export interface GetRequest {
  /** The content type that a POST would have. */
  readonly contentType: string;
  readonly compression: string;
  readonly version: string | undefined;
  readonly message: Buffer;
}

const ESCAPE = /\+|%([\da-f]{2})/gi;

/** A character for each byte, since a message need not be UTF-8. */
function unescaped(text: string): string {
  return text.replace(ESCAPE, (_, hex?: string) => (hex ? String.fromCharCode(Number.parseInt(hex, 16)) : " "));
}

/** The protocol has servers ignore the parameters that they do not know. */
export function readGet(query: string): GetRequest {
  const pairs = query.split("&");
  function parameter(name: string): string | undefined {
    const pair = pairs.find((each) => each.startsWith(`${name}=`));
    return pair && unescaped(pair.slice(name.length + 1));
  }
  return {
    contentType: `application/${parameter("encoding")}`,
    compression: parameter("compression") || "identity",
    version: parameter("connect"),
    message: Buffer.from(parameter("message") ?? "", parameter("base64") === "1" ? "base64url" : "latin1"),
  };
}

/** Gives `translation` the message in place of a body. */
export function fromQuery(message: Buffer, translation: Translation): Translation {
  return {
    compressed: translation.compressed,
    maxBodyBytes: () => 0,
    requests: (_, limits) => translation.requests(message, limits),
  };
}
