import { readTrimmed } from "../../cli/secret-file.js";
import { isLocal, parseAddress } from "../../core/address.js";
import { type AuthOptions, audit, auth, clientCertificate, jwt, type Logger, type ServerOptions } from "../../index.js";
import { MIN_SECRET_BYTES } from "../../interceptors/jwt.js";
import type { ServeSettings } from "./serve-settings.js";

export function readSecret(path: string): Buffer {
  const secret = readTrimmed("--jwt-secret-file", path);
  if (secret.length >= MIN_SECRET_BYTES) return secret;
  throw new Error(
    `--jwt-secret-file must hold at least ${MIN_SECRET_BYTES} bytes; make one with \`openssl rand -hex 32\``,
  );
}

export async function mintToken(
  secret: Uint8Array,
  settings: Pick<ServeSettings, "jwtIssuer" | "jwtAudience" | "jwtAudienceClaim" | "jwtRolesClaim">,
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

export function authenticates({ jwtSecretFile, jwksUrl, tlsClientCa }: ServeSettings): boolean {
  return Boolean(jwtSecretFile ?? jwksUrl ?? tlsClientCa);
}

/** Refuses settings that contradict each other, or that would open the services to a network by accident. */
export function checkSecurity(settings: ServeSettings, logger: Logger): void {
  const { tlsCert, tlsKey, tlsClientCa, jwtSecretFile, jwksUrl, jwtIssuer, jwtAudience } = settings;
  if (!tlsCert !== !tlsKey) throw new Error("--tls-cert and --tls-key go together; give both");
  if (tlsClientCa && !tlsCert) throw new Error("--tls-client-ca needs --tls-cert and --tls-key");
  if (jwtSecretFile && jwksUrl) throw new Error("give --jwt-secret-file or --jwks-url, not both");
  if ((jwtIssuer ?? jwtAudience) && !(jwtSecretFile ?? jwksUrl)) {
    throw new Error("--jwt-issuer and --jwt-audience need --jwt-secret-file or --jwks-url");
  }
  if (settings.jwtRolesClaim && !(jwtSecretFile ?? jwksUrl))
    throw new Error("--jwt-roles-claim needs --jwt-secret-file or --jwks-url");
  if (settings.jwtAudienceClaim && !jwtAudience) throw new Error("--jwt-audience-claim needs --jwt-audience");
  if (jwksUrl && !jwtAudience) logger.warn({}, "without --jwt-audience, tokens meant for other services are accepted");

  const listens = [
    ...settings.listen.map((address) => ["--listen", address]),
    ["--heartbeat-listen", settings.heartbeatListen],
    ["--http-listen", settings.httpListen],
  ];
  const exposed = listens.find(([, address]) => address && !isLocal(parseAddress(address)))?.join(" ");
  const missing = [
    !tlsCert && "TLS (--tls-cert, --tls-key)",
    !authenticates(settings) && "authentication (--jwt-secret-file, --jwks-url or --tls-client-ca)",
  ].filter(Boolean);
  if (!exposed || missing.length === 0) return;
  const problem = `${exposed} can be reached from other machines without ${missing.join(" and ")}`;
  if (!settings.insecure) throw new Error(`${problem}; add that, or pass --insecure on a network that you trust`);
  logger.warn({}, `--insecure: ${problem}`);
}

export function securityOptions(
  settings: ServeSettings,
  rules: AuthOptions["rules"],
  logger: Logger,
): Pick<ServerOptions, "tls" | "interceptors"> {
  const { tlsCert: cert, tlsKey: key, tlsClientCa: clientCa, jwtSecretFile, jwksUrl } = settings;
  const secret = jwtSecretFile === undefined ? undefined : readSecret(jwtSecretFile);
  const providers = [
    ...(secret || jwksUrl
      ? [
          jwt({
            secret,
            jwksUrl,
            issuer: settings.jwtIssuer,
            audience: settings.jwtAudience,
            audienceClaim: settings.jwtAudienceClaim,
            rolesClaim: settings.jwtRolesClaim,
          }),
        ]
      : []),
    ...(clientCa ? [clientCertificate()] : []),
  ];
  const level = settings.audit ? "info" : settings.logLevel === "debug" ? "debug" : undefined;
  return {
    tls: cert && key ? { cert, key, clientCa } : undefined,
    interceptors: [
      ...(level ? [audit((record) => logger[level](record, "call"))] : []),
      ...(providers.length > 0 ? [auth({ providers, rules })] : []),
    ],
  };
}
