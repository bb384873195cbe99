import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import type { Database } from "./database.js";

const SIGNATURE_BYTES = 16;

/** 32 random bytes that are made once for a database. */
export function loadSecret(database: Database, name: string): Promise<Uint8Array> {
  return database.write(async (transaction) => {
    const stored = await transaction.get<{ value: Uint8Array }>("SELECT value FROM secrets WHERE name = ?", [name]);
    const value = stored?.value ?? randomBytes(32);
    if (!stored) await transaction.run("INSERT INTO secrets (name, value) VALUES (?, ?)", [name, value]);
    return value;
  });
}

/** Page and resume tokens: a position, signed with the database's own key so that every replica accepts it. */
export class Tokens {
  readonly #key: Uint8Array;

  private constructor(key: Uint8Array) {
    this.#key = key;
  }

  static async load(database: Database): Promise<Tokens> {
    return new Tokens(await loadSecret(database, "tokens"));
  }

  /** `scope` names the list and its filter, so that a token cannot be carried to another. */
  issue(scope: string, position: string | number): string {
    const body = Buffer.from(String(position));
    return Buffer.concat([this.#sign(scope, body), body]).toString("base64url");
  }

  /** Undefined for a token that was not issued for this scope. */
  read(scope: string, token: string): string | undefined {
    const bytes = Buffer.from(token, "base64url");
    if (bytes.length <= SIGNATURE_BYTES || bytes.toString("base64url") !== token) return undefined;
    const body = bytes.subarray(SIGNATURE_BYTES);
    return timingSafeEqual(bytes.subarray(0, SIGNATURE_BYTES), this.#sign(scope, body)) ? body.toString() : undefined;
  }

  #sign(scope: string, body: Uint8Array): Buffer {
    return createHmac("sha256", this.#key)
      .update(JSON.stringify(scope))
      .update(body)
      .digest()
      .subarray(0, SIGNATURE_BYTES);
  }
}
