import type { ChannelOptions, experimental } from "@grpc/grpc-js";
import { experimental as current } from "grpc-js-engine";
import type { Resolution } from "../../client/balancing/policy.js";
import { chooseProxy, type HttpProxy } from "../../client/proxy.js";
import type { Endpoint } from "../../client/targets.js";
import type { Address } from "../../core/address.js";
import { clock, type Timer } from "../../core/clock.js";
import { messageOf } from "../../core/rpc-error.js";
import { warnUnhonoured } from "./channel-options.js";
import type { GrpcJs } from "./copies.js";
import { splitHostPort } from "./host-port.js";

const DEFAULT_PORT = 443;
const PROXY_VARIABLES = ["grpc_proxy", "https_proxy", "http_proxy"];
const ASK_AGAIN_MS = 1000;

/** A target as grpc-js writes them. Its own resolvers look it up. */
export class ChannelTarget {
  readonly uri: experimental.GrpcUri;
  readonly authority: string;
  /** What the target alone gives, whatever the options say. */
  readonly ownAuthority: string;
  readonly #resolvers: Pick<typeof experimental, "createResolver">;
  readonly #options: ChannelOptions;
  readonly #secure: boolean;
  /** The proxy looks the name up itself. */
  readonly proxied: Endpoint | undefined;

  /** `name` has a scheme that grpc-js knows. */
  constructor(grpc: GrpcJs, name: string, secure: boolean, options: ChannelOptions) {
    const [, scheme, authority, path = ""] = /^([^:]+):(?:\/\/([^/]*)\/)?(.*)$/s.exec(name) ?? [];
    this.uri = { scheme, authority, path };
    this.#options = { ...options, "grpc.service_config_disable_resolution": 1 };
    this.#secure = secure;
    // Resolvers took their present form in 1.14, along with this export.
    this.#resolvers = "CHANNEL_ARGS_CONFIG_SELECTOR_KEY" in grpc.experimental ? grpc.experimental : current;
    const resolver = this.#resolvers.createResolver(this.uri, () => true, this.#options);
    const kind = resolver.constructor as unknown as { getDefaultAuthority(uri: experimental.GrpcUri): string };
    resolver.destroy();
    this.ownAuthority = kind.getDefaultAuthority(this.uri);
    this.authority = options["grpc.default_authority"] || this.ownAuthority;
    const place = /^(dns|ipv4|ipv6)$/.test(scheme ?? "") ? splitHostPort(path) : null;
    if (!place || options["grpc.enable_http_proxy"] === 0 || path.includes(",")) return;
    const address = { host: place.host, port: place.port ?? DEFAULT_PORT };
    const proxy = proxyFor(address);
    this.proxied = proxy && this.#endpoint(address, 0, proxy);
  }

  resolve(onResult: (result: Endpoint[] | string) => void): Resolution {
    let stopped = false;
    let timer: Timer | undefined;
    // A resolver may answer from inside the call that asks it.
    const report = (result: Endpoint[] | string): void => clock.queueMicrotask(() => stopped || onResult(result));
    const listener: experimental.ResolverListener = (list, _attributes, serviceConfig) => {
      if (serviceConfig) warnUnhonoured("a resolver's service config", "give it as grpc.service_config");
      const addresses = list.ok ? list.value.flatMap((each) => each.addresses) : [];
      const found = addresses.length > 0;
      if (found) report(addresses.map((address, rank) => this.#endpoint(address, rank, undefined)));
      else report(list.ok ? "No addresses resolved" : list.error.details);
      clock.clear(timer);
      if (!found && !stopped) timer = clock.setTimeout(() => resolver?.updateResolution(), ASK_AGAIN_MS).unref();
      return found;
    };
    const resolver = this.proxied ? undefined : this.#resolvers.createResolver(this.uri, listener, this.#options);
    if (this.proxied) report([this.proxied]);
    resolver?.updateResolution();
    return {
      soon: () => resolver?.updateResolution(),
      stop() {
        stopped = true;
        clock.clear(timer);
        resolver?.destroy();
      },
    };
  }

  #endpoint(address: Address, rank: number, proxy: HttpProxy | undefined): Endpoint {
    return { address, target: address, secure: this.#secure, proxy, rank, standby: false };
  }
}

function proxyFor(address: Address): HttpProxy | undefined {
  try {
    return chooseProxy("env", PROXY_VARIABLES)(address);
  } catch (error) {
    warnUnhonoured("the proxy in the environment", messageOf(error));
    return undefined;
  }
}
