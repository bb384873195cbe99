import { createHash } from "node:crypto";
import * as files from "../../../gen/status-page.js";
import { RAW_BYTES, type ServiceDefinition } from "../../core/definition.js";
import { Status } from "../../core/status.js";
import { toHttp } from "../../wire/http-status.js";
import { internalPath } from "../exchange.js";
import type { HttpStream } from "../http/stream.js";
import type { ServerState } from "../server.js";
import type { WebSettings } from "../web/calls.js";
import { type Reply, type Translation, WebExchange } from "../web/exchange.js";
import { ConnectUnaryReply, JSON_TYPE } from "../web/protocols.js";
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
};
const FRESH_MS = 500;

/** Returns what answers `/` and `/status.json`. */
export function addStatusPage(
  state: ServerState,
  { dispatcher }: WebSettings,
  panels: PanelSource | undefined,
): (stream: HttpStream) => void {
  let latest: Promise<Buffer> | undefined;
  let readAt = 0;
  state.recorder.start();
  state.addInternal(STATUS_PAGE, {
    get() {
      if (!latest || Date.now() - readAt > FRESH_MS) {
        latest = readStatus(state, panels).then((status) => Buffer.from(JSON.stringify(status)));
        readAt = Date.now();
      }
      return latest;
    },
  });
  return (stream) => {
    const reply = stream.path === "/" ? pageReply(stream) : new ConnectUnaryReply(stream, JSON_TYPE);
    dispatcher.dispatch(new WebExchange(stream, { path: PATH, expiresAt: Infinity, translation: NO_BODY, reply }));
  };
}

/** The page holds no data, so it goes with a refusal too: it is where a person enters a token. */
function pageReply(stream: HttpStream): Reply {
  page ??= loadPage();
  const { html, policy } = page;
  return {
    begin() {},
    write: () => true,
    finish(outcome) {
      const { status, headers } = outcome.code === Status.OK ? { status: 200, headers: {} } : toHttp(outcome);
      const own = { ...headers, "content-type": "text/html; charset=utf-8", "content-security-policy": policy };
      stream.respond(status, Object.entries(own), Buffer.from(html));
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
