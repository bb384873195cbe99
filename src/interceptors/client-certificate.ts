import type { X509Certificate } from "node:crypto";
import type { Identity } from "../core/call.js";
import { proofs } from "../core/guard.js";
import type { IdentityProvider } from "./auth.js";

/**
 * Knows callers by the certificate that mutual TLS has verified. By default the subject is its common name, or else
 * its first alternative name, and the roles are its organizational units (OU).
 */
export function clientCertificate(
  identify: (certificate: X509Certificate) => Pick<Identity, "subject" | "roles"> | undefined = byName,
): IdentityProvider {
  const known = new WeakMap<X509Certificate, Identity | undefined>();
  const provider: IdentityProvider = ({ peerCertificate: certificate }) => {
    if (!certificate) return undefined;
    if (!known.has(certificate)) {
      const identity = identify(certificate);
      known.set(certificate, identity && { expires: new Date(certificate.validTo), ...identity });
    }
    return known.get(certificate);
  };
  proofs.set(provider, "certificate");
  return provider;
}

function byName(certificate: X509Certificate): Pick<Identity, "subject" | "roles"> {
  // Parsed by OpenSSL, so that no character in a name can pose as a separator.
  const subject: Partial<Record<"CN" | "OU", string | string[]>> = certificate.toLegacyObject().subject ?? {};
  const [name] = [subject.CN ?? []].flat();
  const alternative = certificate.subjectAltName?.split(", ")[0]?.replace(/^[^:]*:/, "");
  return { subject: name ?? alternative ?? certificate.fingerprint256, roles: [subject.OU ?? []].flat() };
}
