import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { checkServerIdentity, createSecureContext, type PeerCertificate, type SecureContext } from "node:tls";
import type { Address } from "../core/address.js";
import { aPem, CertificateFiles, type Pem } from "../core/certificates.js";
import { aBoolean, aString, type Rule, shape } from "../core/options.js";

export interface ClientTlsOptions {
  /** The authorities to trust. Default: Node's own list. */
  ca?: Pem | undefined;
  /** With `key`, the certificate to show for mutual TLS. */
  cert?: Pem | undefined;
  key?: Pem | undefined;
  /** The name that servers' certificates must have. Default: each target's own host. */
  serverName?: string | undefined;
  /** Takes any certificate, so anyone on the path can read and change the calls. For development. It logs a warning. */
  insecureSkipVerify?: boolean | undefined;
}

export const checkClientTls: Rule = (value, place) => {
  const rules = { ca: aPem, cert: aPem, key: aPem, serverName: aString, insecureSkipVerify: aBoolean };
  if (typeof value !== "boolean") shape<ClientTlsOptions>(rules)(value, place);
};

/** What node:tls needs for one handshake. */
export interface Handshake {
  readonly secureContext: SecureContext;
  readonly servername: string | undefined;
  readonly rejectUnauthorized: boolean;
  checkServerIdentity(host: string, certificate: PeerCertificate): Error | undefined;
}

/** A channel's TLS settings. Each handshake reads the files again, and keeps the old ones if the new are not whole. */
export class ClientTls {
  readonly #files: CertificateFiles;
  readonly #serverName: string | undefined;
  readonly #verifies: boolean;
  #context: SecureContext | undefined;

  constructor({ serverName, insecureSkipVerify, ...sources }: ClientTlsOptions) {
    this.#files = new CertificateFiles(sources);
    this.#serverName = serverName;
    this.#verifies = !insecureSkipVerify;
    if (insecureSkipVerify)
      process.emitWarning("insecureSkipVerify is on: TLS certificates are not checked, so these calls are not secure");
  }

  get hasCertificate(): boolean {
    return this.#files.current.cert !== undefined;
  }

  /** What is wrong with the dates of our own certificate, if anything. */
  get lapse(): string | undefined {
    const { cert } = this.#files.current;
    if (cert === undefined) return undefined;
    const { validFrom, validTo } = new X509Certificate(cert);
    if (Date.parse(validTo) < Date.now()) return `expired on ${validTo}`;
    return Date.parse(validFrom) > Date.now() ? `is not valid until ${validFrom}` : undefined;
  }

  optionsFor(target: Address): Handshake {
    const name = this.#serverName ?? ("host" in target ? target.host : "localhost");
    return {
      secureContext: this.#currentContext(),
      servername: isIP(name) ? undefined : name,
      rejectUnauthorized: this.#verifies,
      checkServerIdentity: (_, certificate) => {
        const mismatch = this.#verifies ? checkServerIdentity(name, certificate) : undefined;
        return (
          mismatch && new Error(`its TLS certificate is not for ${name}: ${mismatch.message.replace(/^[^:]*: /, "")}`)
        );
      },
    };
  }

  #currentContext(): SecureContext {
    try {
      if (this.#files.refresh()) this.#context = undefined;
    } catch (error) {
      process.emitWarning(`keeping the old TLS certificates: ${(error as Error).message}`);
    }
    this.#context ??= createSecureContext({ ...this.#files.current, minVersion: "TLSv1.2" });
    return this.#context;
  }
}
