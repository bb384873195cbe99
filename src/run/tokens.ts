import { readTrimmed } from "../flags/secret-file.js";
import { MIN_SECRET_BYTES } from "../interceptors/jwt.js";
import type { BuiltInSettings } from "./built-in-flags.js";

export function readSecret(path: string): Buffer {
  const secret = readTrimmed("--jwt-secret-file", path);
  if (secret.length >= MIN_SECRET_BYTES) return secret;
  throw new Error(
    `--jwt-secret-file must hold at least ${MIN_SECRET_BYTES} bytes; make one with \`openssl rand -hex 32\``,
  );
}

export async function mintToken(
  secret: Uint8Array,
  settings: Pick<BuiltInSettings, "jwtIssuer" | "jwtAudience" | "jwtAudienceClaim" | "jwtRolesClaim">,
  sub: string,
  roles: readonly string[],
  lifeMs: number,
): Promise<string> {
  const { SignJWT } = await import("jose");
  const { jwtIssuer: iss, jwtAudience, jwtAudienceClaim = "aud", jwtRolesClaim = "roles" } = settings;
  const exp = Math.ceil((Date.now() + lifeMs) / 1000);
  // A peer may look for the roles under the usual name.
  const token = new SignJWT({ sub, roles, [jwtRolesClaim]: roles, iss, [jwtAudienceClaim]: jwtAudience, exp });
  return token.setProtectedHeader({ alg: "HS256", typ: "JWT" }).setIssuedAt().sign(secret);
}
