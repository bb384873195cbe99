/** Node's codes for the errors whose text does not hold them. */
const CODES: readonly (readonly [RegExp, string])[] = [
  [/^self.signed certificate/, "SELF_SIGNED_CERT_IN_CHAIN"],
  [/^unable to (verify|get)/, "UNABLE_TO_VERIFY_LEAF_SIGNATURE"],
  [/^certificate has expired/, "CERT_HAS_EXPIRED"],
  [/^certificate is not yet valid/, "CERT_NOT_YET_VALID"],
  [/ECONNREFUSED/, "ECONNREFUSED"],
  [/^$|^(Failed to connect|Protocol error|Connection closed)|ECONNRESET|EPIPE|before secure TLS/, "ECONNRESET"],
];

/**
 * Node's error from a failed connection, which grpc-js gives out only as text within a status. It serves to word a
 * message, and nothing else. Undefined if grpc-js had none.
 */
export function lastError(details: string): Error | undefined {
  const text = /Last error: (?:Error: )?(.*?)(?: \(\d{4}-[\dT:.-]+Z\))?(?:\. Resolution note.*)?$/s.exec(details)?.[1];
  if (text === undefined || text === "undefined" || text === "null") return undefined;
  const reason = /:SSL routines:[^:]*:([^:]+)/.exec(text)?.[1];
  const code = reason
    ? `ERR_SSL_${reason.toUpperCase().replaceAll(" ", "_")}`
    : CODES.find(([pattern]) => pattern.test(text))?.[1];
  return Object.assign(new Error(text), { code, reason });
}
