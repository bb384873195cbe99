import type { Identity, Interceptor, ServerCall } from "../core/call.js";
import { MAX_TIMER_MS } from "../core/clock.js";
import { type Access, guards, proofs } from "../core/guard.js";
import { aFunction, aMethodTable, listOf, rule, shape } from "../core/options.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { AccessRules } from "./access-rules.js";

/** Says who is calling. Undefined means "no proof of this kind". A proof that is false throws UNAUTHENTICATED. */
export type IdentityProvider = (call: ServerCall) => Identity | undefined | Promise<Identity | undefined>;

export interface AuthOptions {
  /** Tried in order until one knows the caller. */
  providers: readonly IdentityProvider[];
  /**
   * By `package.Service` or `package.Service/Method`, with the method spelt as on the wire or as its handler is.
   * Without a rule a method is denied, except that reflection is "authenticated", and `wirebeat.StatusPage` needs the
   * role "admin". Health skips the server's interceptors, so it is open whatever the rules say.
   *
   * `add` throws for a rule whose method its service lacks, and for two spellings of one method that disagree. A rule
   * for a service that is not behind this interceptor only brings a warning, since servers may share one table.
   */
  rules: Readonly<Record<string, Access>>;
}

const checkOptions = shape<AuthOptions>({
  providers: listOf(aFunction),
  rules: aMethodTable(
    rule('"public", "authenticated" or a list of roles', (access) =>
      Array.isArray(access)
        ? access.every((role) => typeof role === "string")
        : access === "public" || access === "authenticated",
    ),
  ),
});

/**
 * Sets `call.identity` and applies the rules. A stream ends with UNAUTHENTICATED when its identity expires. A false
 * proof is refused even for a public method.
 *
 * A server cannot see an `auth` that another interceptor calls. Its rules are then missing from the OpenAPI document,
 * and a rule that `add` would refuse fails every call of that service with INTERNAL.
 */
export function auth(options: AuthOptions): Interceptor<ServerCall> {
  return authWith(options, []);
}

/** `otherwise` is the access to a method that has no rule. */
export function authWith(options: AuthOptions, otherwise: Access): Interceptor<ServerCall> {
  checkOptions(options, "auth: options");
  const { providers, rules } = options;
  if (!providers?.length || !rules) throw new TypeError("auth needs rules and at least one provider");
  const table = new AccessRules(
    rules,
    [...new Set(providers.map((provider) => proofs.get(provider) ?? "bearer"))],
    otherwise,
  );

  const interceptor: Interceptor<ServerCall> = async (call, next) => {
    const { method } = call;
    const access = table.accessTo(method);
    let identity: Identity | undefined;
    for (const provider of providers) identity ||= await provider(call);
    if (identity && (typeof identity.subject !== "string" || !Array.isArray(identity.roles))) {
      throw new TypeError("an identity needs a subject and a list of roles");
    }
    if (identity?.expires && !(identity.expires.getTime() > Date.now())) throw expired();
    call.identity = identity || undefined;
    if (access !== "public") checkAccess(call, access);
    if (identity?.expires && (method.requestStream || method.responseStream)) endAt(identity.expires, call);
    await next();
  };
  guards.set(interceptor, table);
  return interceptor;
}

function checkAccess({ identity, method }: ServerCall, access: Exclude<Access, "public">): void {
  if (!identity) throw new RpcError(Status.UNAUTHENTICATED, `${method.name} needs credentials, and none were sent`);
  if (access === "authenticated" || access.some((role) => identity.roles.includes(role))) return;
  const need = access.length > 0 ? `needs the role ${access.join(" or ")}` : "is open to nobody: no rule allows it";
  // That is what a server sees when it looks for roles in the wrong claim.
  const hint =
    access.length > 0 && identity.roles.length === 0 ? ", and the server found no roles in these credentials" : "";
  throw new RpcError(Status.PERMISSION_DENIED, `${method.name} ${need}${hint}`);
}

function expired(): RpcError {
  return new RpcError(Status.UNAUTHENTICATED, "the credentials have expired; call again with new ones");
}

function endAt(expires: Date, call: ServerCall): void {
  let timer: NodeJS.Timeout | undefined;
  const check = (): void => {
    const left = expires.getTime() - Date.now();
    if (left > 0) timer = setTimeout(check, Math.min(left, MAX_TIMER_MS));
    else call.abort(expired());
  };
  check();
  call.onEnd(() => clearTimeout(timer));
}
