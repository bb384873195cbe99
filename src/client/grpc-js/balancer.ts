import { connectivityState, experimental, Metadata as GrpcMetadata, status } from "@grpc/grpc-js";
import { formatAddress, isLocal } from "../../core/address.js";
import { Backend, type BackendOwner } from "./backend.js";
import { type ChannelContext, CONTEXT_KEY, callContextOf, PLUGIN_NAME } from "./context.js";
import type { ResolvedEndpoint } from "./resolver.js";

export class BalancerConfig implements experimental.TypedLoadBalancingConfig {
  static createFromJson(): BalancerConfig {
    return new BalancerConfig();
  }

  getLoadBalancerName(): string {
    return PLUGIN_NAME;
  }

  toJsonObject(): object {
    return { [PLUGIN_NAME]: {} };
  }
}

// How long the first calls wait for the other backends, so that they do not all go to the quickest to connect.
const GATHER_MS = 100;

const NO_PICK = { subchannel: null, status: null, onCallStarted: null, onCallEnded: null };
const WAIT: experimental.PickResult = { ...NO_PICK, pickResultType: experimental.PickResultType.QUEUE };

function withheld({ endpoint }: Backend): experimental.PickResult {
  const details = `credentials are not sent to ${formatAddress(endpoint.target)} in clear text; turn on TLS, or allow it with insecureCredentials (--insecure)`;
  const refusal = { code: status.UNAUTHENTICATED, details, metadata: new GrpcMetadata() };
  return { ...NO_PICK, pickResultType: experimental.PickResultType.DROP, status: refusal };
}

/**
 * Round robin and failover as a grpc-js balancer. grpc-js's own have no health checks, connect timeout or failback,
 * and lose their place in the rotation whenever the addresses are refreshed.
 */
export class Balancer implements experimental.LoadBalancer, BackendOwner {
  readonly helper: experimental.ChannelControlHelper;
  context!: ChannelContext;
  subchannelOptions: Record<string, unknown> = {};
  #backends = new Map<string, Backend>();
  #lookupProblem: string | undefined;
  #turn = Math.floor(Math.random() * 1000);
  #gathering: NodeJS.Timeout | "over" | undefined;

  constructor(helper: experimental.ChannelControlHelper) {
    this.helper = helper;
  }

  updateAddressList(
    endpoints: experimental.StatusOr<experimental.Endpoint[]>,
    _config: unknown,
    options: Record<string, unknown>,
  ): boolean {
    this.context = options[CONTEXT_KEY] as ChannelContext;
    this.subchannelOptions = options;
    this.#lookupProblem = endpoints.ok ? undefined : endpoints.error.details;
    // A failed lookup leaves the backends as they are: stale addresses beat none.
    if (endpoints.ok) {
      const before = this.#backends;
      this.#backends = new Map();
      for (const endpoint of endpoints.value as ResolvedEndpoint[]) {
        const key = formatAddress(endpoint.address);
        const backend = before.get(key) ?? new Backend(endpoint, this);
        backend.endpoint = endpoint;
        this.#backends.set(key, backend);
        before.delete(key);
      }
      for (const backend of before.values()) backend.retire();
    }
    this.changed();
    return true;
  }

  mayEject(): boolean {
    const connected = [...this.#backends.values()].filter((backend) => backend.state === "serving");
    return connected.filter((backend) => backend.ejected).length + 1 <= connected.length / 2;
  }

  changed(): void {
    const all = [...this.#backends.values()];
    const chosen = this.#choose(all);
    // Health and reflection are how one finds out what is wrong, so they reach a backend that is not serving.
    const forDiagnosis = chosen.length > 0 ? chosen : all.filter((backend) => backend.state === "not-serving");
    const pending = all.some((backend) => backend.state === "connecting" || backend.state === "serving");
    const problem = chosen.length > 0 ? undefined : this.#describe(all);
    this.context.problem = problem;

    const { tls, insecureCredentials, credentials } = this.context.options;
    const exposed = tls || insecureCredentials ? undefined : all.find(({ endpoint }) => !isLocal(endpoint.address));

    const pick = ({ metadata }: experimental.PickArgs): experimental.PickResult => {
      const call = callContextOf(metadata);
      if (exposed && (credentials || call.request.metadata?.has("authorization"))) return withheld(exposed);
      const diagnostic = chosen.length === 0 && /^grpc\.(health|reflection)\./.test(call.request.method.service);
      const pool = diagnostic ? forDiagnosis : chosen;
      const backend = pool[this.#turn++ % pool.length];
      if (backend) return backend.pick(call);
      if (pending) return WAIT;
      const failure = { code: status.UNAVAILABLE, details: problem ?? "", metadata: new GrpcMetadata() };
      return { ...NO_PICK, pickResultType: experimental.PickResultType.TRANSIENT_FAILURE, status: failure };
    };
    const { READY, CONNECTING, TRANSIENT_FAILURE } = connectivityState;
    this.helper.updateState(
      chosen.length > 0 ? READY : pending ? CONNECTING : TRANSIENT_FAILURE,
      { pick },
      problem ?? null,
    );
  }

  exitIdle(): void {}

  resetBackoff(): void {}

  destroy(): void {
    if (this.#gathering !== "over") clearTimeout(this.#gathering);
    for (const backend of this.#backends.values()) backend.retire();
    this.#backends.clear();
  }

  getTypeName(): string {
    return PLUGIN_NAME;
  }

  /** The backends that share new calls. */
  #choose(all: readonly Backend[]): Backend[] {
    const serving = all.filter((backend) => backend.state === "serving");
    const sound = serving.filter((backend) => !backend.ejected && !backend.silent);
    // An ejected or silent backend is still better than none.
    const usable = sound.length > 0 ? sound : serving;
    const covered = new Set(usable.filter(({ endpoint }) => !endpoint.standby).map(({ endpoint }) => endpoint.rank));
    const candidates = usable.filter(({ endpoint }) => !endpoint.standby || !covered.has(endpoint.rank));
    const starting = all.filter((backend) => backend.state === "connecting" && backend.untried);

    if (this.context.options.balancing === "failover") {
      const rank = Math.min(...candidates.map(({ endpoint }) => endpoint.rank));
      if (this.#gathering !== "over" && starting.some(({ endpoint }) => endpoint.rank < rank)) return [];
      if (candidates.length > 0) this.#gathering = "over";
      return candidates.filter(({ endpoint }) => endpoint.rank === rank);
    }
    if (this.#gathering === "over" || candidates.length === 0) return candidates;
    if (starting.length === 0) {
      clearTimeout(this.#gathering);
      this.#gathering = "over";
      return candidates;
    }
    this.#gathering ??= setTimeout(() => {
      this.#gathering = "over";
      this.changed();
    }, GATHER_MS);
    return [];
  }

  #describe(all: readonly Backend[]): string {
    const parts = all.slice(0, 5).map((backend) => `${formatAddress(backend.endpoint.address)} (${backend.condition})`);
    if (all.length > parts.length) parts.push(`${all.length - parts.length} more`);
    return all.length === 0 ? (this.#lookupProblem ?? "no targets") : `no backend is usable: ${parts.join(", ")}`;
  }
}
