// What the handlers for other people's apps share.

import type { X509Certificate } from "node:crypto";
import { formatAddress } from "../../core/address.js";
import type { Logger } from "../../core/logger.js";
import { aBoolean, type Rule, rule, shape } from "../../core/options.js";
import type { Peer } from "../exchange.js";
import { HTTP_OPTION_RULES, type HttpOptions } from "../http/options.js";
import { createRouter, type Router } from "../http/router.js";
import { type Server, type ServerState, stateOf } from "../server.js";

export interface HandlerOptions extends HttpOptions {
  /** The start of our paths, such as `/api`, unless the host takes it off, as Express's `use` does. Default: none. */
  prefix?: string;
  /** Serves `/healthz` and `/readyz`. Default: false. */
  probes?: boolean;
}

const checkOptions: Rule = shape<HandlerOptions>({
  ...HTTP_OPTION_RULES,
  prefix: rule("a path such as /api", (value) => typeof value === "string" && /^(\/[\w.~%@:+-]+)*\/?$/.test(value)),
  probes: aBoolean,
});

/** A request's target, from where our prefix ends. */
export interface Target {
  readonly path: string;
  readonly query: string;
}

/** What a host knows of a caller's connection. */
export interface Remote {
  readonly remoteAddress?: string | undefined;
  readonly remotePort?: number | undefined;
}

/** A server inside a host, which owns the connections. */
export class Guest {
  readonly route: Router;
  readonly logger: Logger;
  readonly #state: ServerState;
  readonly #prefix: string;
  readonly #probes: boolean;

  constructor(server: Server, options: HandlerOptions, user: string) {
    const state = stateOf(server, user);
    checkOptions(options, `${user}: options`);
    this.route = createRouter(state, options, "guest");
    this.logger = state.logger;
    this.#state = state;
    this.#prefix = options.prefix?.replace(/\/$/, "") ?? "";
    this.#probes = options.probes ?? false;
    state.guards.review();
    if (state.tls?.mutual)
      state.logger.warn({}, `${user} will refuse every call, as it cannot check a host's callers against tls.clientCa`);
  }

  /** Undefined for a target that is the host's, whatever the router would say. */
  target(url: string): Target | undefined {
    const mark = url.indexOf("?");
    const path = url.slice(this.#prefix.length, mark < 0 ? undefined : mark);
    if (!url.startsWith(this.#prefix) || !path.startsWith("/")) return undefined;
    if (!this.#probes && (path === "/healthz" || path === "/readyz")) return undefined;
    return { path, query: mark < 0 ? "" : url.slice(mark + 1) };
  }

  /** `certificate` is one that the host has verified, by authorities that need not be those of our `clientCa`. */
  peer({ remoteAddress: host = "unknown", remotePort: port }: Remote, certificate?: X509Certificate): Peer {
    return {
      address: port ? formatAddress({ host, port }) : host,
      host,
      certificate: this.#state.tls?.mutual ? undefined : certificate,
      account: this.#state.budget.open(),
      running: 0,
      begun: 0,
    };
  }
}
