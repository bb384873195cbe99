import type { TLSSocket } from "node:tls";

const NO_TLS = "the caller does not speak TLS, but this port does";
const NO_VERSION = "the caller shares no TLS version with this server";

/** By Node's codes. */
const CAUSES: ReadonlyMap<string, string> = new Map([
  ["CERT_HAS_EXPIRED", "the caller's certificate has expired"],
  ["CERT_NOT_YET_VALID", "the caller's certificate is not valid yet"],
  ["ERR_SSL_PEER_DID_NOT_RETURN_A_CERTIFICATE", "the caller showed no certificate"],
  ["ERR_SSL_WRONG_VERSION_NUMBER", NO_TLS],
  ["ERR_SSL_PACKET_LENGTH_TOO_LONG", NO_TLS],
  ["ERR_SSL_HTTP_REQUEST", NO_TLS],
  ["ERR_SSL_UNSUPPORTED_PROTOCOL", NO_VERSION],
  ["ERR_SSL_VERSION_TOO_LOW", NO_VERSION],
  ["ERR_SSL_NO_APPLICATION_PROTOCOL", "the caller offers no protocol by ALPN that this port speaks"],
  ["ERR_TLS_HANDSHAKE_TIMEOUT", "the caller did not finish within handshakeTimeoutMs"],
  ["ECONNRESET", "the caller closed the connection; it may not accept this server's certificate"],
]);

export interface HandshakeFailure {
  readonly problem: string;
  readonly code: string;
}

/** Why a caller's TLS handshake failed, from what Node's "tlsClientError" gives. */
export function explainHandshake(
  error: Error & { code?: string; reason?: string },
  socket: TLSSocket,
): HandshakeFailure {
  // Node reports a certificate that it refuses as a reset, and leaves the reason's code on the socket.
  const refused = socket.authorizationError as unknown as string | null;
  const code = refused ?? error.code ?? "UNKNOWN";
  const otherwise = refused ? "the caller's certificate is not trusted" : (error.reason ?? error.message);
  return { problem: CAUSES.get(code) ?? otherwise, code };
}
