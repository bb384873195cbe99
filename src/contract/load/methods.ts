import type { DescMethod, DescService } from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel as IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import type { MethodDefinition } from "../../core/definition.js";
import { messageTypeOf } from "../described.js";
import type { Message } from "../message.js";
import { camelCase } from "../names.js";

interface DescribedMethod extends MethodDefinition {
  readonly requestType: Message;
  readonly responseType: Message;
}

/** Each method with its key in handlers and clients: `GetItem` has `getItem`. */
export function keyedMethods({ methods }: DescService): [string, DescMethod][] {
  const keyOf = ({ name }: DescMethod): string => camelCase(name).replace(/^./, (letter) => letter.toLowerCase());
  const keys = methods.map(keyOf);
  // Methods that would share a key keep their own names, and `then` would make a client look like a promise.
  const isFree = (key: string): boolean => key !== "then" && keys.indexOf(key) === keys.lastIndexOf(key);
  return methods.map((method) => [isFree(keyOf(method)) ? keyOf(method) : method.name, method]);
}

export function methodsOf(service: DescService): Record<string, DescribedMethod> {
  const methods = keyedMethods(service).map(([key, method]): [string, DescribedMethod] => [
    key,
    {
      name: method.name,
      requestType: messageTypeOf(method.input),
      requestStream: method.proto.clientStreaming,
      responseType: messageTypeOf(method.output),
      responseStream: method.proto.serverStreaming,
      options: method.idempotency ? { idempotencyLevel: IdempotencyLevel[method.idempotency] } : {},
    },
  ]);
  return Object.fromEntries(methods);
}
