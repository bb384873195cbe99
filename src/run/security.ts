import { isLocal, parseAddress } from "../core/address.js";
import { guards } from "../core/guard.js";
import type { Logger } from "../core/logger.js";
import { variableOf } from "../flags/flag-table.js";
import { audit } from "../interceptors/audit.js";
import { auth, authWith } from "../interceptors/auth.js";
import { clientCertificate } from "../interceptors/client-certificate.js";
import { jwt } from "../interceptors/jwt.js";
import type { ServerOptions } from "../server/options.js";
import type { BuiltInSettings } from "./built-in-flags.js";
import type { Plan } from "./plan.js";
import type { OwnOptions } from "./setup.js";
import { readSecret } from "./tokens.js";

const PROOF_FLAGS = "--jwt-secret-file, --jwks-url or --tls-client-ca";

/** Whether a flag or one of the service's own providers can say who a caller is. */
export function hasProvider({ jwtSecretFile, jwksUrl, tlsClientCa }: BuiltInSettings, own: OwnOptions = {}): boolean {
  return Boolean(jwtSecretFile ?? jwksUrl ?? tlsClientCa ?? own.providers?.length);
}

export function authenticates({ settings, options }: Pick<Plan, "settings" | "options">): boolean {
  return hasProvider(settings, options) || (options.interceptors ?? []).some((each) => guards.has(each));
}

/** What a service lacks before other machines may reach it, in words. Empty if nothing. */
export function missingProtection(plan: Pick<Plan, "settings" | "options">): string {
  const missing = [
    !plan.settings.tlsCert && "TLS (--tls-cert, --tls-key)",
    !authenticates(plan) && `authentication (${PROOF_FLAGS})`,
  ];
  return missing.filter(Boolean).join(" and ");
}

/** Refuses settings that contradict each other, or that would open the service to a network by accident. */
export function checkSecurity(plan: Plan, logger: Logger): void {
  const { name, settings, options } = plan;
  checkProofs(settings, logger);
  if (options.rules && !hasProvider(settings, options)) {
    throw new Error(`the service has access rules, and no way to know its callers; give ${PROOF_FLAGS}`);
  }

  const listens = [
    ...settings.listen.map((address) => [settings.listenSource ?? "--listen", address]),
    ...(plan.ports ?? []).map(({ flag, address }) => [flag, address]),
    ["--http-listen", settings.httpListen],
  ];
  const exposed = listens.find(([, address]) => address && !isLocal(parseAddress(address)))?.join(" ");
  const missing = missingProtection(plan);
  if (!exposed || !missing) return;
  const problem = `${exposed} can be reached from other machines without ${missing}`;
  if (!settings.insecure) {
    throw new Error(
      `${problem}; add that, or pass --insecure on a network that you trust. Behind a platform or proxy that provides it, set ${variableOf(name, "insecure")}=true`,
    );
  }
  logger.warn({}, `--insecure: ${problem}`);
}

function checkProofs(settings: BuiltInSettings, logger: Logger): void {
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
}

/** The service's own interceptors come last, so that they see only callers who were let in. */
export function securityOptions(
  settings: BuiltInSettings,
  own: OwnOptions,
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
    ...(own.providers ?? []),
  ];
  const level = settings.audit ? "info" : settings.logLevel === "debug" ? "debug" : undefined;
  return {
    tls: cert && key ? { cert, key, clientCa } : undefined,
    interceptors: [
      ...(level ? [audit((record) => logger[level](record, "call"))] : []),
      ...(own.rules ? [auth({ providers, rules: own.rules })] : []),
      ...(!own.rules && providers.length > 0 ? [authWith({ providers, rules: {} }, "authenticated")] : []),
      ...(own.interceptors ?? []),
    ],
  };
}
