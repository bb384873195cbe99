import { expect } from "vitest";
import { succeeding } from "./processes.js";
import { authority } from "./security.js";

const OK = /^OK$/;
const CLOSED = /it closed the connection before answering/;
const UNMADE = /^No connection established/;
const NO_HTTP2 = /it speaks TLS but not HTTP\/2/;

function atEachStep(fault: string, own: RegExp, compat: RegExp) {
  return Object.fromEntries([0, 1, 2, 3].map((step) => [`${fault} at step ${step}`, [own, compat]]));
}

/** What a channel says, and what `wirebeat/grpc-js` says. After a bar comes what the server logs. */
const CALLS: Record<string, RegExp[]> = {
  "no ALPN": [OK, OK],
  "no ALPN, TLS 1.2": [OK, OK],
  "no ALPN, HTTP/1.1": [NO_HTTP2, NO_HTTP2],
  "wrong ALPN": [NO_HTTP2, /no application protocol/],
  "old server": [/shares no TLS version/, /protocol version/],
  "expired server": [/its TLS certificate has expired.*\| .*may not accept this server's certificate/, /has expired/],
  "untrusted server": [/is not trusted.*\| .*may not accept this server's certificate/, /unable to verify/],
  "misnamed server": [/certificate is not for 127.0.0.1/, /does not match/],
  "good client": [OK, OK],
  "expired client": [/client certificate expired on Jan +2 .*\| the caller's certificate has expired/, UNMADE],
  "untrusted client": [/refused the TLS client certificate.*\| the caller's certificate is not trusted/, UNMADE],
  "no client certificate": [/needs? a TLS client certificate.*\| the caller showed no certificate/, UNMADE],
  "clear text to TLS": [/may expect TLS.*\| the caller does not speak TLS/, /may expect TLS/],
  "TLS to clear text": [/does not speak TLS.*\| the caller speaks TLS, but this port does not/, UNMADE],
  "data with the handshake's end": [OK, OK],
  "data with the handshake's end, TLS 1.2": [OK, OK],
  "garbage with the handshake's end": [NO_HTTP2, NO_HTTP2],
  "close with the handshake's end": [CLOSED, CLOSED],
  ...atEachStep("reset", CLOSED, UNMADE),
  ...atEachStep("close", CLOSED, UNMADE),
  ...atEachStep("garbage", /closed the connection|does not speak TLS|refused the TLS handshake|TLS failed/, UNMADE),
  ...atEachStep("half a flight", /closed the connection|refused the TLS handshake/, UNMADE),
  ...atEachStep("silence", /no answer within 300 ms/, /^Deadline exceeded/),
  ...atEachStep("client's close()", /the channel is closed/, /^Channel closed/),
  ...atEachStep("server's close()", CLOSED, UNMADE),
};

/** grpc-js reports these as it does a connection that was closed. */
const UNSAID_BY_GRPC_JS = ["no ALPN, HTTP/1.1", "garbage with the handshake's end"];

const OTHERS = {
  "caller with the wrong ALPN": "the caller offers no protocol by ALPN that this port speaks",
  "caller with old TLS": "the caller shares no TLS version with this server",
  "caller with no ALPN, HTTP/1.1": "this port speaks HTTP/2 only",
  "caller with garbage": "the caller does not speak TLS, but this port does",
  "caller that is silent": "the caller did not finish within handshakeTimeoutMs",
  "close() from inside the handshake": "Channel closed before call started",
};

/** Runs handshakes.mjs on that Node. It must exit by itself, with the right outcome for every case. */
export async function expectHandshakes(node: string) {
  const { ca, issue, issueExpired } = authority();
  const misnamed = issue("/CN=other", "DNS:other.test");
  const files = { ca, good: issue(), expired: issueExpired(), stranger: authority().issue(), misnamed };
  const outcomes = JSON.parse(await succeeding(node, ["test/support/handshakes.mjs", JSON.stringify(files)]));
  for (const [name, [own, compat]] of Object.entries(CALLS)) {
    expect.soft(outcomes.socket[name], name).toMatch(own);
    expect.soft(outcomes["grpc-js"][name], name).toMatch(UNSAID_BY_GRPC_JS.includes(name) ? CLOSED : own);
    expect.soft(outcomes.compat[name], name).toMatch(compat);
  }
  expect(Object.keys(outcomes.socket).sort()).toEqual(Object.keys(CALLS).sort());
  expect(outcomes.others).toEqual(OTHERS);
}
