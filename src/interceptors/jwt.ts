import type { JWTPayload, JWTVerifyOptions } from "jose";
import { isLoopback } from "../core/address.js";
import type { Identity, ServerCall } from "../core/call.js";
import { aString, listOf, oneOf, rule, shape } from "../core/options.js";
import { messageOf, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import type { IdentityProvider } from "./auth.js";
import { KeySet } from "./key-set.js";

export interface JwtOptions {
  /** A shared secret of at least 32 bytes. Give this or `jwksUrl`. */
  secret?: string | Uint8Array | undefined;
  /**
   * Where the issuer publishes its keys. It must be https, unless it is on this machine. Redirects are not followed.
   * The keys are kept for ten minutes, and fetched again for a token that none verifies, so a rotated key works at its
   * first use; during a flood of false tokens it may be refused for two seconds. Calls get UNAVAILABLE while the keys
   * cannot be fetched.
   */
  jwksUrl?: string | undefined;
  issuer?: string | undefined;
  /** Set it whenever the issuer also makes tokens for others. */
  audience?: string | undefined;
  /** The claim that must hold `audience`. Default: "aud". Cognito's access tokens have "client_id" in its place. */
  audienceClaim?: string | undefined;
  /** Default: HS256 with a secret; RS256, PS256, ES256 and EdDSA with a JWKS. */
  algorithms?: readonly string[] | undefined;
  /** The claim with the roles, as a list or as words: its name, or else a path such as "realm_access.roles". Default: "roles". */
  rolesClaim?: string | undefined;
}

export const MIN_SECRET_BYTES = 32;
const SHARED = ["HS256", "HS384", "HS512"];
const PUBLIC = ["RS256", "PS256", "ES256", "EdDSA", "RS384", "RS512", "PS384", "PS512", "ES384", "ES512", "Ed25519"];

// Checking a signature costs more than most calls do, so a good token is remembered for a while.
const MAX_REMEMBERED = 10_000;
const MAX_REMEMBERED_LENGTH = 4096;
const REMEMBER_MS = 60_000;
// Allowed to a token that is not valid yet, as the issuer's clock may be ahead. `auth` holds expiry to the second.
const CLOCK_SKEW_SECONDS = 30;

function checkOptions(options: JwtOptions): void {
  shape<JwtOptions>({
    secret: (value, place) => {
      const sound =
        (typeof value === "string" || value instanceof Uint8Array) && Buffer.byteLength(value) >= MIN_SECRET_BYTES;
      if (!sound) throw new TypeError(`${place} must be at least ${MIN_SECRET_BYTES} bytes`);
    },
    jwksUrl: rule("an https URL, or an http one on this machine", isSafeUrl),
    issuer: aString,
    audience: aString,
    audienceClaim: aString,
    algorithms: listOf(oneOf(...(options?.secret ? SHARED : PUBLIC))),
    rolesClaim: aString,
  })(options, "jwt: options");
  if (!options.secret === !options.jwksUrl) throw new TypeError("jwt takes either a secret or a jwksUrl");
  if (options.audienceClaim && !options.audience) throw new TypeError("jwt: audienceClaim needs an audience");
}

export function isSafeUrl(text: unknown): boolean {
  const url = URL.canParse(String(text)) ? new URL(String(text)) : undefined;
  return url?.protocol === "https:" || (url?.protocol === "http:" && isLoopback(url.hostname.replace(/^\[|\]$/g, "")));
}

/**
 * Knows callers by `authorization: Bearer <JWT>`. A token must have an expiry. A good token is remembered for a minute,
 * so a key that the issuer withdraws works for that long after the server has dropped it.
 */
export function jwt(options: JwtOptions): IdentityProvider {
  checkOptions(options);
  const { secret, jwksUrl, issuer, audience, audienceClaim = "aud", rolesClaim = "roles" } = options;
  const algorithms = [...(options.algorithms ?? (secret ? SHARED.slice(0, 1) : PUBLIC.slice(0, 4)))];
  const remembered = new Map<string, { identity: Identity; until: number }>();
  const checks = { issuer, algorithms, requiredClaims: ["exp"], clockTolerance: CLOCK_SKEW_SECONDS };
  const keys = secret ? sharedKey(secret) : new KeySet(jwksUrl as string);

  async function verify(token: string, call: ServerCall): Promise<Identity> {
    const payload = await keys.verify(token, checks).catch((error) => Promise.reject(explain(error, call)));
    if (audience !== undefined) checkAudience(payload, audienceClaim, audience);
    const identity = toIdentity(payload, rolesClaim);
    if (remembered.size >= MAX_REMEMBERED) remembered.delete(remembered.keys().next().value as string);
    if (token.length <= MAX_REMEMBERED_LENGTH) remembered.set(token, { identity, until: Date.now() + REMEMBER_MS });
    return identity;
  }

  return (call) => {
    const header = call.metadata.get("authorization");
    if (header === undefined || !/^bearer /i.test(header)) return undefined;
    const token = header.slice("bearer ".length).trim();
    const known = remembered.get(token);
    return known && known.until > Date.now() ? known.identity : verify(token, call);
  };
}

function sharedKey(secret: string | Uint8Array): Pick<KeySet, "verify"> {
  return {
    async verify(token: string, checks: JWTVerifyOptions) {
      const { jwtVerify } = await import("jose");
      return (await jwtVerify(token, Buffer.from(secret), checks)).payload;
    },
  };
}

/** A name may itself hold dots, as Auth0's URLs and Keycloak's client ids do, so at each level the longest wins. */
function claimAt(claims: unknown, path: string): unknown {
  if (typeof claims !== "object" || claims === null) return undefined;
  for (let end = path.length; end > 0; end = path.lastIndexOf(".", end - 1)) {
    const name = path.slice(0, end);
    if (!Object.hasOwn(claims, name)) continue;
    const value = (claims as JWTPayload)[name];
    const found = end === path.length ? value : claimAt(value, path.slice(end + 1));
    if (found !== undefined) return found;
  }
  return undefined;
}

function checkAudience(claims: JWTPayload, name: string, audience: string): void {
  const given = claimAt(claims, name);
  if (audience === "" ? given !== undefined : [given].flat().includes(audience)) return;
  const problem = given === undefined ? `missing required "${name}" claim` : `unexpected "${name}" claim value`;
  throw new RpcError(Status.UNAUTHENTICATED, `the token is not valid: ${problem}`);
}

function toIdentity(claims: JWTPayload, rolesClaim: string): Identity {
  const given = claimAt(claims, rolesClaim);
  const roles = typeof given === "string" ? given.split(" ") : Array.isArray(given) ? given : [];
  // Frozen, since every call with this token gets the same object.
  return Object.freeze({
    subject: typeof claims.sub === "string" ? claims.sub : "",
    roles: Object.freeze(roles.filter((role) => typeof role === "string" && role !== "")),
    expires: new Date(Math.min((claims.exp as number) * 1000, 8.64e15)),
    claims: Object.freeze(claims),
  });
}

/** Keys that cannot be fetched are the server's trouble, and must not make a caller throw a good token away. */
function explain(error: unknown, call: ServerCall): RpcError {
  const code = String((error as { code?: unknown }).code);
  if (/^ERR_(JW[ST]_|JOSE_(ALG_NOT_ALLOWED|NOT_SUPPORTED)|JWKS_NO_MATCHING)/.test(code)) {
    const problem = code === "ERR_JWT_EXPIRED" ? "it has expired" : messageOf(error);
    return new RpcError(Status.UNAUTHENTICATED, `the token is not valid: ${problem}`);
  }
  call.logger.warn({ problem: messageOf((error as Error).cause ?? error) }, "cannot get the keys for checking tokens");
  return new RpcError(Status.UNAVAILABLE, "the server cannot check tokens right now");
}
