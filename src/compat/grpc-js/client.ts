import {
  type ChannelCredentials,
  type ClientOptions,
  Client as GrpcClient,
  loadPackageDefinition as loadTheirs,
  Metadata,
  makeClientConstructor as makeTheirs,
} from "@grpc/grpc-js";
import { Channel } from "./channel.js";
import { isAnyMetadata } from "./copies.js";
import { withOurChannels } from "./gcp-pool.js";

const onOurChannel: ClientOptions["channelFactoryOverride"] = (...args) => new Channel(...args);

/** grpc-js's Client, on our Channel unless its options give it another. */
export const Client: typeof GrpcClient = class Client extends GrpcClient {
  constructor(address: string, credentials: ChannelCredentials, options?: ClientOptions) {
    const given = options?.channelFactoryOverride;
    super(address, credentials, { ...options, channelFactoryOverride: given ? withOurChannels(given) : onOurChannel });
  }

  /** Generated stubs extend grpc-js's class, and are clients all the same. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: a subclass inherits this method, and must not match every client
    return Function.prototype[Symbol.hasInstance].call(this === Client ? GrpcClient : this, value);
  }
};
export type Client = GrpcClient;

// In these two, grpc-js sorts a call's arguments. It would take another copy's Metadata for options, and send none.
for (const name of ["checkOptionalUnaryResponseArguments", "checkMetadataAndOptions"]) {
  const sort = Reflect.get(GrpcClient.prototype, name);
  function value(this: Client, first: unknown, second: unknown, third: unknown): unknown {
    return sort.call(this, first instanceof Metadata || !isAnyMetadata(first) ? first : adopt(first), second, third);
  }
  Object.defineProperty(Client.prototype, name, { value, writable: true, configurable: true });
}

function adopt(foreign: Metadata): Metadata {
  const metadata = new Metadata(foreign.getOptions());
  metadata.merge(foreign);
  return metadata;
}

/** Puts our Client beneath a class that grpc-js has just made. A subclass would hide its methods from `Object.keys`. */
function rebase<Made>(made: Made): Made {
  if (typeof made !== "function" || Object.getPrototypeOf(made) !== GrpcClient) return made;
  Object.setPrototypeOf(made.prototype, Client.prototype);
  return Object.setPrototypeOf(made, Client);
}

// Both look up grpc-js's function when they are called, since tracing replaces it.

export const makeClientConstructor: typeof makeTheirs = (...args) => rebase(makeTheirs(...args));

export const loadPackageDefinition: typeof loadTheirs = (definition) => {
  const loaded = loadTheirs(definition);
  for (const name of Object.keys(definition ?? {}))
    rebase(name.split(".").reduce<unknown>((parent, part) => Object(parent)[part], loaded));
  return loaded;
};
