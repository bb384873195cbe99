import { messageOf } from "../core/rpc-error.js";
import { fieldOf } from "../core/user-code.js";
import type { ClientTls } from "./tls.js";

// Why a connection could not be made, as a clause about the server. The codes are Node's.

const NO_TLS = "it does not speak TLS, but this client does";
const NO_HTTP2 = "it speaks TLS but not HTTP/2";
const NO_VERSION = "it shares no TLS version with this client, which needs 1.2 or later";

const CAUSES: ReadonlyMap<string | undefined, string> = new Map([
  ["ECONNREFUSED", "connection refused"],
  ["CERT_HAS_EXPIRED", "its TLS certificate has expired"],
  ["CERT_NOT_YET_VALID", "its TLS certificate is not valid yet; check both clocks"],
  ["ERR_SSL_WRONG_VERSION_NUMBER", NO_TLS],
  ["ERR_SSL_PACKET_LENGTH_TOO_LONG", NO_TLS],
  ["ERR_SSL_UNSUPPORTED_PROTOCOL", NO_VERSION],
  ["ERR_SSL_TLSV1_ALERT_PROTOCOL_VERSION", NO_VERSION],
  ["ERR_SSL_TLSV1_ALERT_NO_APPLICATION_PROTOCOL", NO_HTTP2],
  ["ERR_SSL_TLSV13_ALERT_CERTIFICATE_REQUIRED", "it needs a TLS client certificate"],
  ["ERR_SSL_TLSV1_ALERT_UNKNOWN_CA", "it does not trust the CA of the TLS client certificate"],
]);

const UNTRUSTED: ReadonlySet<string | undefined> = new Set([
  "DEPTH_ZERO_SELF_SIGNED_CERT",
  "SELF_SIGNED_CERT_IN_CHAIN",
  "UNABLE_TO_GET_ISSUER_CERT",
  "UNABLE_TO_GET_ISSUER_CERT_LOCALLY",
  "UNABLE_TO_VERIFY_LEAF_SIGNATURE",
]);

/**
 * `error` is undefined if the server only closed the connection, and `tls` if the connection is in clear text.
 * `secured` says that our side of the handshake is known to have ended.
 */
export function explainFailure(error: unknown, tls: ClientTls | undefined, secured = false): string {
  const [code, reason] = [textOf(error, "code"), textOf(error, "reason")];
  const cause = CAUSES.get(code);
  if (cause) return cause;
  if (UNTRUSTED.has(code)) return `its TLS certificate is not trusted (${messageOf(error)}); give its CA`;
  const alert = /^ERR_SSL_.*_ALERT_/.test(code ?? "");
  const closed = error === undefined || code === "ECONNRESET" || code === "EPIPE";
  // OpenSSL's whole message is a line of its own stack.
  if (!alert && !closed) return code?.startsWith("ERR_SSL_") ? `TLS failed: ${reason}` : messageOf(error);
  const what = alert ? `it refused the TLS handshake (${reason})` : "it closed the connection before answering";
  if (!tls) return `${what}; it may expect TLS, be full, or not speak gRPC`;
  // A server on Node refuses a certificate without saying why.
  if (tls.lapse) return `${what}; the TLS client certificate ${tls.lapse}`;
  const guess = tls.hasCertificate ? "have refused the TLS client certificate" : "need a TLS client certificate";
  return `${what}; it may ${guess}${alert || secured ? "" : ", be full, or not speak TLS"}`;
}

/** An abort's code is a number, and grpc-js's credentials may fail with anything. */
function textOf(error: unknown, key: string): string | undefined {
  const field = fieldOf(error, key);
  return typeof field === "string" ? field : undefined;
}

/** For a server whose first bytes are not HTTP/2's. */
export function notHttp2(secure: boolean): string {
  return secure ? NO_HTTP2 : "it does not answer in HTTP/2; it may expect TLS, or not speak gRPC";
}
