import { isIP } from "node:net";
import { isLoopback } from "../../core/address.js";
import type { Fields, HttpStream } from "./stream.js";

export const COMMON_HEADERS: Fields = [
  ["cache-control", "no-store"],
  ["x-content-type-options", "nosniff"],
];
const SAME_SITE: Fields = [...COMMON_HEADERS, ["vary", "origin"]];

export function isOrigin(text: unknown): boolean {
  return typeof text === "string" && /^[a-z][a-z\d+.-]*:\/\/[a-z\d.:[\]_-]+$/.test(text);
}

/** Keeps the pages of other sites from calling, by a request's Origin and its Host. */
export class Sites {
  /** The headers for each allowed origin. */
  readonly #origins: ReadonlyMap<string, Fields>;
  readonly #hosts: readonly string[];
  /** The last Host that was one of ours. The next is nearly always the same. */
  #known = "";

  constructor(allowedOrigins: readonly string[], allowedHosts: readonly string[]) {
    this.#hosts = allowedHosts.map((name) => name.toLowerCase());
    this.#origins = new Map(
      allowedOrigins.map((origin) => [
        origin,
        [...SAME_SITE, ["access-control-allow-origin", origin], ["access-control-expose-headers", "*"]],
      ]),
    );
  }

  /** Sets the stream's common headers, and returns why it must be refused, if it must. */
  check(stream: HttpStream): string | undefined {
    const { authority } = stream;
    stream.common = SAME_SITE;
    // A site can point a name of its own at 127.0.0.1, and its pages then count as our origin.
    const guarded = authority !== this.#known && (this.#hosts.length > 0 || isLoopback(stream.localAddress ?? ""));
    if (guarded && !this.#knows(authority))
      return "this server is not known by that Host; allow it with allowedHosts (--http-host)";

    const origin = stream.header("origin");
    if (origin === undefined || origin.replace(/^https?:\/\//, "") === authority) return undefined;
    const headers = this.#origins.get(origin);
    if (!headers) return "pages of that origin may not call this server; allow it with allowedOrigins (--cors-origin)";
    stream.common = headers;
    return undefined;
  }

  #knows(authority: string): boolean {
    const name = authority
      .replace(/:\d*$/, "")
      .replace(/^\[|\]$/g, "")
      .toLowerCase();
    const known = name === "" || isIP(name) !== 0 || /(^|\.)localhost$/.test(name) || this.#hosts.includes(name);
    if (known) this.#known = authority;
    return known;
  }
}

/** For a request that `check` has let through. */
export function answerPreflight(stream: HttpStream): void {
  // A list of names, and so nothing that a response could not carry.
  const named = (header: string): string => stream.header(header)?.replace(/[^ -~]/g, "") ?? "";
  const method = named("access-control-request-method");
  stream.respond(204, [
    ["access-control-allow-methods", ["", "POST", "GET"].includes(method) ? "POST, GET" : `POST, GET, ${method}`],
    ["access-control-allow-headers", named("access-control-request-headers")],
    ["access-control-max-age", "600"],
  ]);
}
