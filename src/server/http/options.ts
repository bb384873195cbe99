import { aBoolean, aFunction, aString, listOf, type Rule, type Rules, rule, shape } from "../../core/options.js";
import type { StatusPanel } from "../status/status.js";
import { isOrigin } from "./sites.js";

export interface HttpOptions {
  /** Serves the services too, as gRPC-Web and in the Connect protocol, which includes plain JSON. Default: true. */
  calls?: boolean;
  /** Serves `/metrics`, to anyone who can reach the port. Default: true for `serveHttp`, and otherwise false. */
  metrics?: boolean;
  /** Serves the status page at `/`. Default: true for `serveHttp`, and otherwise false. */
  statusPage?: boolean;
  /** More for the status page. It is called at most twice a second, and only while someone looks. */
  panels?: () => StatusPanel[] | Promise<StatusPanel[]>;
  /** The sites whose pages may call, such as `https://app.example.com`. Default: none. */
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
