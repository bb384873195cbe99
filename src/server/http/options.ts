import { aBoolean, aFunction, aString, listOf, type Rule, type Rules, rule, shape } from "../../core/options.js";
import type { StatusPanel } from "../status/status.js";
import { isOrigin } from "./sites.js";

export interface HttpOptions {
  /** Serves the services as REST, Connect and gRPC-Web, and `/openapi.json`. Default: true. */
  calls?: boolean;
  /** Serves `/metrics`, to anyone who can reach the port. Default: true for `serveHttp`, and otherwise false. */
  metrics?: boolean;
  /** Serves the status page at `/`. Default: true for `serveHttp`, and otherwise false. */
  statusPage?: boolean;
  /** More for the status page. It is called at most twice a second, and only while someone looks. */
  panels?: () => StatusPanel[] | Promise<StatusPanel[]>;
  /**
   * The sites whose pages may call, such as `https://app.example.com`. Default: none. Over plain HTTP to another
   * machine, browsers do not say which site a GET comes from. There a browser's GET needs an Origin, a Referer or a
   * bearer token, so an address that is typed in gets 403.
   */
  allowedOrigins?: readonly string[];
  /** The names that the port may be reached by, besides localhost, or "*". Default: none on loopback, and any elsewhere. */
  allowedHosts?: readonly string[];
}

export const HTTP_OPTION_RULES: Rules<HttpOptions> = {
  calls: aBoolean,
  metrics: aBoolean,
  statusPage: aBoolean,
  panels: aFunction,
  allowedOrigins: listOf(rule("an origin with no path, such as https://app.example.com", isOrigin)),
  allowedHosts: listOf(aString),
};

export const checkHttpOptions: Rule = shape(HTTP_OPTION_RULES);

export interface ListenOptions {
  /**
   * Makes it one port for gRPC, REST, Connect, gRPC-Web and probes, over HTTP/1.1 and HTTP/2. It needs the socket
   * engine. Default: false.
   *
   * Under TLS, ALPN chooses the version, and otherwise a connection's first bytes do: `Upgrade: h2c` is ignored. In a
   * drain the port answers `/readyz` with 503 for `drainNoticeMs`, and then stops listening.
   */
  http?: boolean | HttpOptions | undefined;
}

export const checkListenOptions: Rule = shape<ListenOptions>({
  http(value, place) {
    if (typeof value === "boolean") return;
    checkHttpOptions(value, place);
    const { panels, statusPage } = value as HttpOptions;
    if (panels && !statusPage) throw new TypeError(`${place}.panels are for the status page; add statusPage: true`);
  },
});
