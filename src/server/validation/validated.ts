import { isMessage } from "@bufbuild/protobuf";
import { complete, decode, encode } from "../../contract/codec/codec.js";
import type { ServerCall } from "../../core/call.js";
import type { MessageType } from "../../core/definition.js";
import { badRequest, type FieldViolation, MAX_VIOLATIONS } from "../../core/field-errors.js";
import type { AnyHandler } from "../implementation.js";
import { childrenOf, isContainer } from "./values.js";

export type Check = (request: unknown, call: ServerCall) => FieldViolation[] | Promise<FieldViolation[]>;

/** The path of a violation that concerns no one field. */
export const WHOLE = "request";

/** For a validator that refuses a request and gives no reason. */
export const UNEXPLAINED: FieldViolation = { field: WHOLE, description: "is not valid" };

/** Those that a status has no room for are only counted. */
export function worded<Found>(found: readonly Found[], word: (each: Found) => FieldViolation): FieldViolation[] {
  return found.map((each, index) => (index < MAX_VIOLATIONS ? word(each) : UNEXPLAINED));
}

/** The handler sees only requests that pass. One that fails ends the call, whatever the handler does about it. */
export function validated(
  handler: AnyHandler,
  { requestType, requestStream }: { readonly requestType: MessageType; readonly requestStream: boolean },
  check: Check,
): AnyHandler {
  async function pass(given: unknown, call: ServerCall): Promise<unknown> {
    const request = withoutHidden(requestType, given);
    const violations = await check(request, call);
    if (violations.length === 0) return request;
    const error = badRequest(violations);
    call.abort(error);
    throw error;
  }
  async function* passEach(requests: AsyncIterable<unknown>, call: ServerCall): AsyncGenerator<unknown> {
    for await (const request of requests) yield await pass(request, call);
  }
  if (requestStream)
    return (input, call, ...rest) => handler(passEach(input as AsyncIterable<unknown>, call), call, ...rest);
  return (input, call, ...rest) => pass(input, call).then((request) => handler(request, call, ...rest));
}

/**
 * ts-proto makes the entry `__proto__` of a map or a Struct into its prototype. A handler can read what that holds,
 * while no validator lists it. Our codec, proto-loader and protobuf-es do not do that.
 */
function withoutHidden(type: MessageType, request: unknown): unknown {
  if (type.encodesPartials || !inheritsData(request, new Set()) || isMessage(complete(type, {}))) return request;
  return decode(type, encode(type, request));
}

function inheritsData(value: unknown, ancestors: Set<object>): boolean {
  if (typeof value !== "object" || value === null || ancestors.has(value)) return false;
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== Array.prototype && prototype !== null) {
    if (typeof Object.getOwnPropertyDescriptor(prototype, "constructor")?.value !== "function") return true;
  }
  if (!isContainer(value)) return false;
  ancestors.add(value);
  const found = childrenOf(value).some((child) => inheritsData(child, ancestors));
  ancestors.delete(value);
  return found;
}
