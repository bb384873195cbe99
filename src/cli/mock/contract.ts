import type { DescMessage, DescMethod } from "@bufbuild/protobuf";
import type { MethodDefinition } from "../../core/definition.js";
import type { LocalService } from "../local-services.js";

export interface MockMethod {
  readonly input: DescMessage;
  readonly output: DescMessage;
  readonly requestStream: boolean;
  readonly responseStream: boolean;
  readonly withCallbacks?: MethodDefinition;
}

/** A method's messages as its handler sees them. Those of one with callbacks are in field 1 of what the wire carries. */
export function surfaceOfMethod({ definition }: LocalService, method: DescMethod): MockMethod {
  const declared = Object.values(definition?.methods ?? {}).find(({ name }) => name === method.name);
  const { input, output, proto } = method;
  if (!declared?.conversation) {
    return { input, output, requestStream: proto.clientStreaming, responseStream: proto.serverStreaming };
  }
  const inner = (envelope: DescMessage): DescMessage =>
    envelope.fields.find(({ number }) => number === 1)?.message ?? envelope;
  const { requestStream, responseStream } = declared.conversation.surface;
  return { input: inner(input), output: inner(output), requestStream, responseStream, withCallbacks: declared };
}
