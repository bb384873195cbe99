import { isIP } from "node:net";
import { isLoopback } from "../../core/address.js";
import type { Fields, HttpStream } from "./stream.js";

export const COMMON_HEADERS: Fields = [
  ["cache-control", "no-store"],
  ["x-content-type-options", "nosniff"],
];
const SAME_SITE: Fields = [...COMMON_HEADERS, ["vary", "origin"]];

const FOREIGN_PAGE = "pages of that origin may not call this server; allow it with allowedOrigins (--cors-origin)";
const UNKNOWN_PAGE = "this request from a browser may be another site's; use HTTPS or localhost, or send a Referer";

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
    if (!headers) return FOREIGN_PAGE;
    stream.common = headers;
    return undefined;
  }

  /**
   * The same for a request without an Origin, which is how a browser sends the GET of an image, a script, a frame or a
   * link. It names the site in Sec-Fetch-Site instead, but only to HTTPS and to localhost. Elsewhere there is just the
   * Referer, which a page can withhold.
   */
  checkUnnamed(stream: HttpStream): string | undefined {
    const site = stream.header("sec-fetch-site");
    if (site === "same-origin" || site === "none" || stream.header("origin") !== undefined) return undefined;
    const referer = stream.header("referer");
    if (site === undefined && referer === undefined) return mayBeFromPage(stream) ? UNKNOWN_PAGE : undefined;
    const [, origin = "", host] = /^([^/]+\/\/([^/]+))/.exec(referer ?? "") ?? [];
    return this.#origins.has(origin) || (site === undefined && host === stream.authority) ? undefined : FOREIGN_PAGE;
  }

  #knows(authority: string): boolean {
    const name = authority
      .replace(/:\d*$/, "")
      .replace(/^\[|\]$/g, "")
      .toLowerCase();
    const known =
      name === "" ||
      isIP(name) !== 0 ||
      /(^|\.)localhost$/.test(name) ||
      this.#hosts.some((host) => host === name || host === "*");
    if (known) this.#known = authority;
    return known;
  }
}

/** Whether it is a browser's, and has nothing that a page could only send with an Origin. */
function mayBeFromPage(stream: HttpStream): boolean {
  // Some tools that are no browsers also say Mozilla, but name no language. A page can empty that header, not remove it.
  if (!stream.header("user-agent")?.startsWith("Mozilla/") || stream.header("accept-language") === undefined)
    return false;
  return !/^bearer /i.test(stream.header("authorization") ?? "");
}

/** The method of a request, or of the one that it is the preflight of. */
export function intendedMethod(stream: HttpStream): string {
  return (stream.method === "OPTIONS" && stream.header("access-control-request-method")) || stream.method;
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
