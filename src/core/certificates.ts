import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { type Rule, rule } from "./options.js";
import { messageOf } from "./rpc-error.js";

/** The path of a PEM file, which is read again when it changes, or the PEM itself. */
export type Pem = string | Uint8Array;

export const aPem: Rule = rule(
  "a file's path, or PEM",
  (value) => typeof value === "string" || value instanceof Uint8Array,
);

export interface Certificates<Source = string> {
  readonly cert?: Source | undefined;
  readonly key?: Source | undefined;
  readonly ca?: Source | undefined;
}

function isPath(source: Pem): source is string {
  return typeof source === "string" && !source.includes("-----BEGIN");
}

/** Reads a certificate, its key and the authorities to trust, and accepts them only whole and matching. */
export class CertificateFiles {
  current: Certificates;
  readonly #sources: Certificates<Pem>;

  constructor(sources: Certificates<Pem>) {
    if (!sources.cert !== !sources.key) throw new TypeError("a TLS certificate and its key go together; give both");
    this.#sources = sources;
    this.current = this.#check(this.#read());
  }

  /** Returns whether anything changed. If it throws, `current` is as it was. */
  refresh(): boolean {
    const next = this.#read();
    if (JSON.stringify(next) === JSON.stringify(this.current)) return false;
    this.current = this.#check(next);
    return true;
  }

  #read(): Certificates {
    const read = (part: keyof Certificates): string | undefined => {
      const source = this.#sources[part];
      if (source === undefined) return undefined;
      return this.#about(part, () => (isPath(source) ? readFileSync(source) : Buffer.from(source)).toString());
    };
    return { cert: read("cert"), key: read("key"), ca: read("ca") };
  }

  #check(texts: Certificates): Certificates {
    const { cert, key, ca } = texts;
    if (ca !== undefined) this.#about("ca", () => parseAll(ca));
    if (cert === undefined || key === undefined) return texts;
    const leaf = this.#about("cert", () => parseAll(cert));
    this.#about("key", () => {
      if (key.includes("ENCRYPTED")) throw new Error("it is encrypted; give the key without a passphrase");
      if (!/-----END [A-Z ]*PRIVATE KEY-----/.test(key)) throw new Error("it holds no whole private key in PEM");
      if (!leaf.checkPrivateKey(createPrivateKey(key))) throw new Error("it is not the key of that certificate");
    });
    return texts;
  }

  #about<Result>(part: keyof Certificates, action: () => Result): Result {
    try {
      return action();
    } catch (cause) {
      const source = this.#sources[part] ?? "";
      const what = { cert: "certificate", key: "key", ca: "certificate authority" }[part];
      const problem = (cause as NodeJS.ErrnoException).code === "ENOENT" ? "there is no such file" : messageOf(cause);
      throw new Error(`cannot use the TLS ${what}${isPath(source) ? ` ${source}` : ""}: ${problem}`, { cause });
    }
  }
}

/** Returns the first. OpenSSL itself would quietly accept a bundle that is cut short. */
function parseAll(text: string): X509Certificate {
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  const [first] = blocks.map((block) => new X509Certificate(block));
  const cutShort = blocks.length < text.split("-----BEGIN CERT").length - 1 || /(^|\n)-[^\n]*[^-\s]\s*$/.test(text);
  if (!first || cutShort) throw new Error(first || cutShort ? "it is cut short" : "it holds no certificate in PEM");
  return first;
}
