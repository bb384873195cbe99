import { once } from "node:events";
import { isIP, type Socket } from "node:net";
import { checkServerIdentity, connect, createSecureContext, type SecureContext, type TLSSocket } from "node:tls";
import type { Address } from "../core/address.js";
import { aPem, CertificateFiles, type Pem } from "../core/certificates.js";
import { aString, type Rule, shape } from "../core/options.js";

export interface ClientTlsOptions {
  /** The authorities to trust. Default: Node's own list. */
  ca?: Pem | undefined;
  /** With `key`, the certificate to show for mutual TLS. */
  cert?: Pem | undefined;
  key?: Pem | undefined;
  /** The name that servers' certificates must have. Default: each target's own host. */
  serverName?: string | undefined;
}

export const checkClientTls: Rule = (value, place) => {
  if (typeof value !== "boolean")
    shape<ClientTlsOptions>({ ca: aPem, cert: aPem, key: aPem, serverName: aString })(value, place);
};

/** Does a channel's TLS handshakes. Each one reads the files again, and keeps the old ones if the new are not whole. */
export class ClientTls {
  readonly #files: CertificateFiles;
  readonly #serverName: string | undefined;
  #context: SecureContext | undefined;

  constructor({ serverName, ...sources }: ClientTlsOptions) {
    this.#files = new CertificateFiles(sources);
    this.#serverName = serverName;
  }

  async secure(socket: Socket, target: Address): Promise<TLSSocket> {
    const name = this.#serverName ?? ("host" in target ? target.host : "localhost");
    const secured = connect({
      socket,
      secureContext: this.#currentContext(),
      ALPNProtocols: ["h2"],
      rejectUnauthorized: true,
      servername: isIP(name) ? undefined : name,
      checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
    });
    secured.on("error", () => {});
    socket.on("error", (error) => secured.destroy(error));
    await once(secured, "secureConnect").catch((cause) => Promise.reject(new Error(explain(cause, name), { cause })));
    if (secured.alpnProtocol === "h2") return secured;
    secured.destroy();
    throw new Error("it speaks TLS but not HTTP/2");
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

function explain({ code = "", message }: NodeJS.ErrnoException, name: string): string {
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code)) return "it does not speak TLS, but this client does";
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID")
    return `its TLS certificate is not for ${name}: ${message.replace(/^[^:]*: /, "")}`;
  if (/SELF_SIGNED|UNABLE_TO_(VERIFY|GET)/.test(code))
    return `its TLS certificate is not trusted (${message}); give its CA`;
  if (code === "ECONNRESET")
    return "it closed the connection during the TLS handshake; it may not speak TLS, or be full";
  return `the TLS handshake failed: ${code || message}`;
}
