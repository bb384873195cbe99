import { createHash } from "node:crypto";
import type { ServerResponse } from "node:http";
import * as files from "../../gen/status-page.js";
import { RAW_BYTES, type ServiceDefinition } from "../core/definition.js";
import { Status } from "../core/status.js";
import { type Arrival, type Translation, WebExchange } from "../server/engines/web/exchange.js";
import { connectUnary, type Reply } from "../server/engines/web/protocols.js";
import type { Dispatcher } from "../server/exchange.js";
import { internalPath, type ServerState } from "../server/server.js";
import { toHttp } from "../wire/http-status.js";
import { type PanelSource, readStatus } from "./status.js";

/** Looking at the page is a call, so that the server's own interceptors decide who may. */
const STATUS_PAGE: ServiceDefinition = {
  name: "StatusPage",
  fullName: "wirebeat.StatusPage",
  methods: {
    get: {
      name: "Get",
      requestType: RAW_BYTES,
      requestStream: false,
      responseType: RAW_BYTES,
      responseStream: false,
      options: {},
    },
  },
};
const PATH = internalPath("/wirebeat.StatusPage/Get");
const NO_BODY: Translation = {
  compressed: false,
  maxBodyBytes: () => 0,
  requests: (body) => [body],
  response: (message) => message,
};
const FRESH_MS = 500;

/** Returns what answers `/` and `/status.json`. */
export function addStatusPage(
  state: ServerState,
  dispatcher: Dispatcher,
  panels: PanelSource | undefined,
): (arrival: Arrival) => void {
  let latest: Promise<Buffer> | undefined;
  let readAt = 0;
  state.addInternal(STATUS_PAGE, {
    get() {
      if (!latest || Date.now() - readAt > FRESH_MS) {
        latest = readStatus(state, panels).then((status) => Buffer.from(JSON.stringify(status)));
        readAt = Date.now();
      }
      return latest;
    },
  });
  return ({ path, request, response, peer }) => {
    const reply = path === "/" ? pageReply(response) : connectUnary(response, "application/json");
    dispatcher.dispatch(
      new WebExchange({ path: PATH, expiresAt: Infinity, peer, request, response, translation: NO_BODY, reply }),
    );
  };
}

/** The page holds no data, so it goes with a refusal too: it is where a person enters a token. */
function pageReply(response: ServerResponse): Reply {
  page ??= loadPage();
  const { html, policy } = page;
  return {
    begin() {},
    write: () => true,
    finish(outcome) {
      const { status, headers } = outcome.code === Status.OK ? { status: 200, headers: {} } : toHttp(outcome);
      response
        .writeHead(status, {
          ...headers,
          "content-type": "text/html; charset=utf-8",
          "content-security-policy": policy,
        })
        .end(html);
    },
  };
}

let page: { html: string; policy: string } | undefined;

function loadPage(): { html: string; policy: string } {
  const hash = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
  const { html, style, script } = files;
  return {
    html: html.replace("</head>", () => `<style>${style}</style><script type="module">${script}</script></head>`),
    policy: `default-src 'none'; style-src ${hash(style)}; script-src ${hash(script)}; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`,
  };
}
