// Without a script, a method gives one made-up response, a server stream three, and a bidirectional stream one for each
// request. Those take no account of validation rules, and callbacks are never used. With a script, a bidirectional
// stream answers each request with the list's next item and starts over at its end; once the requests end, it sends the
// items that it has not sent yet.

import type { DescMethod, Registry } from "@bufbuild/protobuf";
import { decode, encode } from "../../contract/codec/codec.js";
import { defaultDecodedBytes } from "../../contract/codec/weight/limit.js";
import { decodeWithin } from "../../contract/codec/weight/weigh.js";
import { messageTypeOf } from "../../contract/described.js";
import { encodeFileSet } from "../../contract/load/file-set.js";
import { type MethodDefinition, RAW_BYTES } from "../../core/definition.js";
import { messageOf } from "../../core/rpc-error.js";
import { RpcError, type Server, type ServerCall, Status } from "../../index.js";
import type { AnyHandler } from "../../server/implementation.js";
import type { LocalService } from "../local-services.js";
import { binaryFromJson, jsonFromBinary } from "../message-json.js";
import { describeError, note } from "../output.js";
import { pathOf, type Script } from "./answers.js";
import { type MockMethod, surfaceOfMethod } from "./contract.js";
import { plausible } from "./values.js";

const STREAM_LENGTH = 3;
const MAX_LOGGED_CHARACTERS = 1000;

/** Serves a service with the scripts that it has, and with plausible answers for its other methods. */
export function addMockService(
  server: Server,
  service: LocalService,
  registry: Registry,
  scripts: ReadonlyMap<DescMethod, Script>,
): void {
  const { name, typeName: fullName, file } = service.desc;
  const methods: [string, MethodDefinition][] = [];
  const handlers: [string, AnyHandler][] = [];
  for (const method of service.desc.methods) {
    const surface = surfaceOfMethod(service, method);
    const { requestStream, responseStream, withCallbacks } = surface;
    const raw = { requestType: RAW_BYTES, requestStream, responseType: RAW_BYTES, responseStream };
    methods.push([method.name, withCallbacks ?? { ...raw, name: method.name, options: {} }]);
    handlers.push([method.name, handlerOf(pathOf(method), surface, registry, scripts.get(method))]);
  }
  const definition = { name, fullName, methods: Object.fromEntries(methods), descriptorSet: encodeFileSet(file) };
  server.add(definition, Object.fromEntries(handlers) as object);
}

function handlerOf(path: string, method: MockMethod, registry: Registry, script: Script | undefined): AnyHandler {
  const { input, output, requestStream, responseStream } = method;
  const types = method.withCallbacks?.conversation?.surface;
  const log = (text: string): void => note(`${new Date().toISOString()} ${path} ${text}`);

  function shown(request: unknown): string {
    const bytes = types ? encode(types.requestType, request) : (request as Uint8Array);
    let text = `(${bytes.length} bytes that JSON cannot show)`;
    let message: unknown;
    try {
      message = decodeWithin(messageTypeOf(input), bytes, defaultDecodedBytes(bytes.length));
      text = jsonFromBinary(input, bytes, registry);
    } catch (error) {
      if (!message) throw new RpcError(Status.INTERNAL, `the request is not a ${input.typeName}: ${messageOf(error)}`);
    }
    return text.length > MAX_LOGGED_CHARACTERS ? `${text.slice(0, MAX_LOGGED_CHARACTERS)}…` : text;
  }

  function response(index: number): unknown {
    const bytes =
      script?.responses[index % script.responses.length] ??
      binaryFromJson(output, JSON.stringify(plausible(output, index)), registry);
    return types ? decode(types.responseType, bytes) : bytes;
  }

  async function* respond(sent: unknown, call: ServerCall): AsyncGenerator<unknown> {
    const started = performance.now();
    let request = "";
    call.onEnd((error) =>
      log(`${request}→ ${error ? describeError(error) : "OK"} in ${Math.round(performance.now() - started)} ms`),
    );
    const isDialogue = requestStream && responseStream;
    const length = script?.responses.length ?? (isDialogue ? 0 : responseStream ? STREAM_LENGTH : 1);
    let count = 0;
    if (!requestStream) request = `${shown(sent)} `;
    else {
      if (isDialogue) call.endOnDrain();
      for await (const each of sent as AsyncIterable<unknown>) {
        log(shown(each));
        if (isDialogue && script?.error && count === length) break;
        if (isDialogue && (!script || length > 0)) yield response(count++);
      }
    }
    while (count < length) yield response(count++);
    if (script?.error) throw new RpcError(script.error.code, script.error.message);
  }

  if (responseStream) return respond;
  return async (sent, call) => {
    let only: unknown;
    for await (const each of respond(sent, call)) only = each;
    return only;
  };
}
