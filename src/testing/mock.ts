import type { Channel } from "../client/channel.js";
import { createClient } from "../client/client.js";
import type { Client } from "../client/client-type.js";
import { definitionOf } from "../contract/foreign/adapt.js";
import type { Contract, MethodOf, MethodsOf } from "../contract/foreign/types.js";
import type { ServerCall } from "../core/call.js";
import {
  type MessageOf,
  type MethodDefinition,
  type MethodShape,
  type SurfaceOf,
  surfaceOf,
} from "../core/definition.js";
import type { Metadata } from "../core/metadata.js";
import { byMethod, entriesOf, methodKey } from "../core/method-table.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { sleep } from "../core/waiting.js";
import type { AnyHandler, Handler, Implementation, Output } from "../server/implementation.js";
import type { ServerOptions } from "../server/options.js";
import { createServer, type Server } from "../server/server.js";
import { memoryChannel } from "./memory-channel.js";

type MethodKey<Definition extends Contract> = keyof MethodsOf<Definition> & string;

/** Answers for any method. Returning undefined gives the default answer. */
export type CatchAll<Definition extends Contract> = (
  method: MethodKey<Definition>,
  input: unknown,
  call: ServerCall,
) => unknown;

/** A contract that is read at run time has `any` for its answers, which would hide the type of a handler beside it. */
type Answer<Method extends MethodDefinition> = unknown extends Output<Method> ? object : Output<Method>;

/** For each method a handler or a fixed answer, with `"*"` for the rest. Or only a catch-all. */
export type Overrides<Definition extends Contract> =
  | CatchAll<Definition>
  | ({
      [Key in MethodKey<Definition>]?: Handler<MethodOf<Definition, Key>> | Answer<MethodOf<Definition, Key>>;
    } & { "*"?: CatchAll<Definition> });

export type RecordedCall<Definition extends Contract, Keys extends MethodKey<Definition> = MethodKey<Definition>> = {
  [Key in Keys]: {
    readonly method: Key;
    /** The one request, or those of a stream that have been read. */
    readonly requests: MessageOf<SurfaceOf<MethodOf<Definition, Key>>["requestType"]>[];
    readonly metadata: Metadata;
  };
}[Keys];

export interface Mock<Definition extends Contract> {
  /** Calls the mock in memory. */
  readonly client: Client<Definition>;
  readonly channel: Channel;
  readonly server: Server;
  /** For serving the mock beside other services: `server.add(definition, mock.implementation)`. */
  readonly implementation: Implementation<Definition>;
  /** The latest 10,000, oldest first. Each attempt of a retried call counts. */
  readonly calls: readonly RecordedCall<Definition>[];
  callsTo<Key extends MethodKey<Definition>>(method: Key): RecordedCall<Definition, Key>[];
  /** Fails the next `times` calls of a method, or of any for `"*"`. Default: all of them. */
  fail(method: MethodKey<Definition> | "*", error: RpcError | Status, times?: number): this;
  delay(method: MethodKey<Definition> | "*", ms: number, times?: number): this;
  /** Forgets the calls, errors and delays. */
  reset(): void;
  /** Serves it on a port too, and returns the address. Default: a free port on 127.0.0.1. */
  listen(address?: string): Promise<string>;
  close(): Promise<void>;
}

interface Fault {
  readonly method: string;
  readonly effect: RpcError | number;
  left: number;
}

const MAX_RECORDED = 10_000;

/**
 * A stand-in for a service. By default a method reads its requests and gives one response of default values. A
 * bidirectional stream gives one for each request. A name that is no method's throws. `buf.validate` rules are checked
 * only if `options` has a `validator`.
 */
export function mock<Definition extends Contract>(
  definition: Definition,
  overrides: NoInfer<Overrides<Definition>> = {},
  options: ServerOptions = {},
): Mock<Definition> {
  const service = definitionOf(definition);
  const keyOf = (name: string): string => (name === "*" ? name : methodKey(service, name, "mock"));
  const entries = entriesOf<unknown>(typeof overrides === "function" ? { "*": overrides } : overrides);
  const catchAll = entries.find(([name]) => name === "*")?.[1] as CatchAll<Definition> | undefined;
  const given = byMethod(
    entries.filter(([name]) => name !== "*"),
    service,
    "mock",
  );
  const calls: { method: string; requests: unknown[]; metadata: Metadata }[] = [];
  let faults: Fault[] = [];

  function takeFault(method: string, type: "number" | "object"): Fault["effect"] | undefined {
    const fault = faults.find(
      (each) => each.left > 0 && typeof each.effect === type && [method, "*"].includes(each.method),
    );
    if (fault) fault.left--;
    return fault?.effect;
  }

  function handlerFor(method: MethodKey<Definition>, surface: MethodShape): AnyHandler {
    const override = given.get(method);
    return async (sent, call, callbacks) => {
      const requests = surface.requestStream ? [] : [sent];
      const input = surface.requestStream ? recording(sent as AsyncIterable<unknown>, requests) : sent;
      if (calls.push({ method, requests, metadata: call.metadata }) > MAX_RECORDED) calls.shift();
      const [delayMs, error] = [takeFault(method, "number"), takeFault(method, "object")];
      if (delayMs) await sleep(delayMs as number, call.signal);
      if (error) throw error;
      if (typeof override === "function") return override(input, call, callbacks);
      const answer = (await override) ?? (await catchAll?.(method, input, call));
      if (!surface.requestStream) return answer ?? (surface.responseStream ? [{}] : {});
      if (surface.responseStream) return answer ?? oneForEach(input as AsyncIterable<unknown>);
      for await (const _ of input as AsyncIterable<unknown>);
      return answer ?? {};
    };
  }

  const implementation = Object.fromEntries(
    Object.entries(service.methods).map(([key, method]) => [
      key,
      handlerFor(key as MethodKey<Definition>, surfaceOf(method)),
    ]),
  ) as unknown as Implementation<Definition>;
  const server = createServer({ drainNoticeMs: 0, validator: false, ...options }).add(definition, implementation);
  const channel = memoryChannel(server);

  function addFault(method: string, effect: Fault["effect"], left = Infinity): Mock<Definition> {
    faults.push({ method: keyOf(method), effect, left });
    return result;
  }

  const result: Mock<Definition> = {
    client: createClient(definition, channel),
    channel,
    server,
    implementation,
    calls: calls as never,
    callsTo(method) {
      const key = keyOf(method);
      return calls.filter((call) => call.method === key) as never;
    },
    fail: (method, error, times) =>
      addFault(method, error instanceof RpcError ? error : new RpcError(error, `injected ${Status[error]}`), times),
    delay: addFault,
    reset() {
      calls.length = 0;
      faults = [];
    },
    listen: (address = "127.0.0.1:0") => server.listen(address),
    async close() {
      await channel.close();
      await server.close();
    },
  };
  return result;
}

async function* recording(requests: AsyncIterable<unknown>, seen: unknown[]): AsyncGenerator<unknown> {
  for await (const request of requests) {
    if (seen.push(request) > MAX_RECORDED) seen.shift();
    yield request;
  }
}

async function* oneForEach(requests: AsyncIterable<unknown>): AsyncGenerator<object> {
  for await (const _ of requests) yield {};
}
