import type { MethodInfo } from "../core/definition.js";
import { type Access, type Guard, type Proof, placements } from "../core/guard.js";
import { entriesFor, entriesOf, findMethod, type NamedService, type ServiceEntries } from "../core/method-table.js";

const STATUS_PAGE = "wirebeat.StatusPage";
const HEALTH = "grpc.health.v1.Health";
const REFLECTION = ["grpc.reflection.v1.ServerReflection", "grpc.reflection.v1alpha.ServerReflection"];

const DEFAULTS: ReadonlyMap<string, Access> = new Map<string, Access>([
  ...REFLECTION.map((name): [string, Access] => [name, "authenticated"]),
  [STATUS_PAGE, ["admin"]],
]);

/** Finds each method's rule, under either spelling of its name. */
export class AccessRules implements Guard {
  readonly proofs: readonly Proof[];
  readonly #rules: readonly (readonly [string, Access])[];
  readonly #otherwise: Access;
  readonly #found = new WeakMap<MethodInfo, Access>();

  constructor(rules: Readonly<Record<string, Access>>, proofs: readonly Proof[], otherwise: Access) {
    this.#otherwise = otherwise;
    this.proofs = proofs;
    this.#rules = entriesOf(rules);
  }

  /** Throws for every method of a service that the rules do not fit, since the stray rule may be meant for any. */
  accessTo(method: MethodInfo): Access {
    const known = this.#found.get(method);
    if (known) return known;
    placements.get(method)?.meet(this);
    const service = placements.get(method)?.service;
    const rules = service ? this.#rules : this.#rules.filter(([name]) => appliesTo(name, method));
    const { whole, methods } = resolve(rules, service ?? serviceOf(method));
    const own = methods.get(method.name) ?? whole;
    const access = own ?? this.#rolesOfOtherVersion(method) ?? DEFAULTS.get(method.service) ?? this.#otherwise;
    this.#found.set(method, access);
    return access;
  }

  check(service: NamedService): void {
    resolve(this.#rules, service);
  }

  idleRules(methods: readonly MethodInfo[]): string[] {
    const idle = this.#rules.filter(([name, access]) => {
      const [service] = name.split("/");
      // The status page comes with the HTTP port, which may open later. Health is public without any interceptor.
      if (service === STATUS_PAGE || (service === HEALTH && access === "public")) return false;
      return !methods.some((method) => method.service === service && appliesTo(name, method));
    });
    return idle.map(([name]) => name);
  }

  /** Both versions of reflection tell the same, so roles that guard one must guard the other. */
  #rolesOfOtherVersion(method: MethodInfo): Access | undefined {
    const version = REFLECTION.indexOf(method.service);
    if (version < 0) return undefined;
    const other = { fullName: REFLECTION[1 - version] as string, methods: serviceOf(method).methods };
    const { whole, methods } = resolve(this.#rules, other);
    const access = methods.get(method.name) ?? whole;
    return typeof access === "string" ? undefined : access;
  }
}

function resolve(rules: Iterable<readonly [string, Access]>, service: NamedService): ServiceEntries<Access> {
  return entriesFor(rules, service, "auth: options.rules", agree);
}

function agree(one: Access, other: Access): boolean {
  if (typeof one === "string" || typeof other === "string") return one === other;
  return one.every((role) => other.includes(role)) && other.every((role) => one.includes(role));
}

/** Of a call that no server made, such as one in a user's test, only its own method is known. */
function serviceOf(method: MethodInfo): NamedService {
  return placements.get(method)?.service ?? { fullName: method.service, methods: { [method.name]: method } };
}

function appliesTo(name: string, method: MethodInfo): boolean {
  const [fullName, spelling] = name.split("/");
  if (fullName !== method.service) return false;
  if (spelling === undefined) return true;
  const service = serviceOf(method);
  const key = findMethod(service, spelling);
  return key !== undefined && service.methods[key]?.name === method.name;
}
