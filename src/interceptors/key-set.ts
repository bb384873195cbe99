import type { IncomingMessage } from "node:http";
import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions, KeyLike } from "jose";
import { clock } from "../core/clock.js";

// A reply that takes longer, or is larger, is a failed fetch, and the calls that needed it get UNAVAILABLE.
const FETCH_TIMEOUT_MS = 5000;
const MAX_REPLY_BYTES = 1024 * 1024;
const KEEP_MS = 600_000;

/** A token bucket. */
class Allowance {
  readonly #burst: number;
  readonly #everyMs: number;
  #left: number;
  #at = clock.now();

  constructor(burst: number, everyMs: number) {
    this.#burst = burst;
    this.#everyMs = everyMs;
    this.#left = burst;
  }

  take(): boolean {
    const now = clock.now();
    this.#left = Math.min(this.#left + (now - this.#at) / this.#everyMs, this.#burst);
    this.#at = now;
    if (this.#left < 1) return false;
    this.#left--;
    return true;
  }
}

/**
 * The keys that an issuer publishes. jose's own remote set has no limit on the time or the size of a reply's body, and
 * after each fetch it refuses every new key for a fixed time.
 */
export class KeySet {
  readonly #url: URL;
  // Anyone can send a token that no key fits, so callers must not set the pace of fetches. Each is a burst, and
  // then one fetch in so many milliseconds. Past it a token is UNAUTHENTICATED, or UNAVAILABLE if the last fetch failed.
  readonly #whileKeyless = new Allowance(5, 1000);
  readonly #forStrangers = new Allowance(2, 2000);
  #keys: JWTVerifyGetKey | undefined;
  #keptUntil = 0;
  /** The last fetch, whether it is running, has succeeded or has failed. */
  #latest: Promise<JWTVerifyGetKey> | undefined;
  #fetching = false;

  constructor(url: string) {
    this.#url = new URL(url);
  }

  /** Rejects with jose's error for a bad token, and with another if the keys cannot be had. */
  async verify(token: string, checks: JWTVerifyOptions): Promise<JWTPayload> {
    const { errors, decodeProtectedHeader } = await import("jose");
    const kept = Date.now() < this.#keptUntil ? this.#keys : undefined;
    // jose asks for a key only once the token's form and algorithm have passed.
    if (!kept)
      return verifyWith(async (...given) => (await this.#refresh(this.#whileKeyless))(...given), token, checks);
    try {
      return await verifyWith(kept, token, checks);
    } catch (error) {
      const mismatch = error instanceof errors.JWSSignatureVerificationFailed;
      if (!mismatch && !(error instanceof errors.JWKSNoMatchingKey)) throw error;
      const newer = await this.#refresh(this.#forStrangers).catch((trouble) => {
        // A token that fails the very key that it names is false, as far as anyone can tell.
        throw mismatch && decodeProtectedHeader(token).kid !== undefined ? error : trouble;
      });
      if (newer === kept) throw error;
      return verifyWith(newer, token, checks);
    }
  }

  /** Where no fetch is allowed, the outcome of the last one stands. */
  #refresh(allowance: Allowance): Promise<JWTVerifyGetKey> {
    if (!this.#fetching && allowance.take()) this.#latest = this.#fetch();
    return this.#latest as Promise<JWTVerifyGetKey>;
  }

  async #fetch(): Promise<JWTVerifyGetKey> {
    this.#fetching = true;
    try {
      const { createLocalJWKSet } = await import("jose");
      this.#keys = createLocalJWKSet(JSON.parse(await download(this.#url)));
      this.#keptUntil = Date.now() + KEEP_MS;
      return this.#keys;
    } finally {
      this.#fetching = false;
    }
  }
}

/** Tries every key that fits, as there may be several for a token that names none. */
async function verifyWith(keys: JWTVerifyGetKey, token: string, checks: JWTVerifyOptions): Promise<JWTPayload> {
  const { errors, jwtVerify } = await import("jose");
  try {
    return (await jwtVerify(token, keys, checks)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error as AsyncIterable<KeyLike>) {
      try {
        return (await jwtVerify(token, key, checks)).payload;
      } catch (refusal) {
        // A TypeError is about the key, such as one that is too short.
        if (!(refusal instanceof errors.JWSSignatureVerificationFailed || refusal instanceof TypeError)) throw refusal;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

async function download(url: URL): Promise<string> {
  const { get } = url.protocol === "https:" ? await import("node:https") : await import("node:http");
  const timeUp = new AbortController();
  const { signal } = timeUp;
  const request = get(url, { signal, headers: { accept: "application/json, */*", "user-agent": "wirebeat" } });
  const timer = clock.setTimeout(() => timeUp.abort(), FETCH_TIMEOUT_MS);
  try {
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      request.on("response", resolve).on("error", reject);
      request.on("close", () => reject(new Error("the issuer closed the connection without a reply")));
    });
    if (reply.statusCode !== 200) throw new Error(`the issuer answered with HTTP ${reply.statusCode}`);
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of reply as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > MAX_REPLY_BYTES) throw new Error(`the issuer's reply is over ${MAX_REPLY_BYTES} bytes`);
      chunks.push(chunk);
    }
    return new TextDecoder().decode(Buffer.concat(chunks));
  } catch (error) {
    throw signal.aborted ? new Error(`the issuer's reply took over ${FETCH_TIMEOUT_MS} ms`) : error;
  } finally {
    clock.clear(timer);
    request.destroy();
  }
}
