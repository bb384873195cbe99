import {
  type Context,
  context,
  isSpanContextValid,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import type { Call, ClientCall, ServerCall } from "./call.js";
import type { CallState } from "./call-state.js";
import type { Metadata } from "./metadata.js";
import { asRpcError } from "./rpc-error.js";
import {
  type Conventions,
  chosenConventions,
  endAttributes,
  serverAttributes,
  startAttributes,
} from "./span-attributes.js";
import { isServerFailure, Status } from "./status.js";
import { contain } from "./user-code.js";

const API_KEY = Symbol.for("opentelemetry.js.api.1");

/** Whether an OpenTelemetry SDK is registered. Without one, this check is all that tracing costs. */
export function tracingIsOn(): boolean {
  return (globalThis as { [API_KEY]?: { trace?: unknown } })[API_KEY]?.trace !== undefined;
}

/** Lets `parent` link spans even where no context manager is registered. */
const contexts = new WeakMap<object, Context>();

/** Samplers, span processors and propagators may be the user's. If one throws, the call goes on without it. */
type Traced<Side extends Call> = Side & Pick<CallState, "reportFault">;

export function traceServerCall(call: Traced<ServerCall>, authority: string | undefined, run: () => void): void {
  let active = ROOT_CONTEXT;
  try {
    const remote = extract(call.metadata);
    const conventions = chosenConventions();
    const span = start(call, SpanKind.SERVER, remote, authority, conventions).setAttribute("wirebeat.call_id", call.id);
    const [, host, port] = /^\[?(.*?)\]?:(\d+)$/.exec(call.peer) ?? [];
    if (host) span.setAttributes({ "client.address": host, "client.port": Number(port) });
    call.onEnd((error) =>
      end(span, error?.code ?? Status.OK, error !== undefined && isServerFailure(error.code), conventions),
    );
    active = trace.setSpan(remote, span);
    contexts.set(call, active);
  } catch (fault) {
    call.reportFault(fault);
  }
  context.with(active, run);
}

export function traceClientCall<Result>(
  call: Traced<ClientCall>,
  target: string | undefined,
  parentCall: object | null | undefined,
  run: () => Promise<Result>,
): Promise<Result> {
  const current = context.active();
  const parent = trace.getSpan(current) ? current : ((parentCall && contexts.get(parentCall)) ?? current);
  const conventions = chosenConventions();
  const report = (fault: unknown): void => call.reportFault(fault);
  let span: Span;
  try {
    span = start(call, SpanKind.CLIENT, parent, target, conventions);
  } catch (fault) {
    report(fault);
    return run();
  }
  const active = trace.setSpan(parent, span);
  contain(() => inject(active, span, call.metadata), report);
  const outcome = context.with(active, run);
  outcome.then(
    () => contain(() => end(span, Status.OK, false, conventions), report),
    (error) => contain(() => end(span, asRpcError(error)?.code ?? Status.UNKNOWN, true, conventions), report),
  );
  return outcome;
}

function start(
  { method }: Call,
  kind: SpanKind,
  parent: Context,
  server: string | undefined,
  conventions: Conventions,
): Span {
  const attributes = { ...startAttributes(method, conventions), ...serverAttributes(server) };
  return trace.getTracer("wirebeat").startSpan(method.path.slice(1), { kind, attributes }, parent);
}

function end(span: Span, code: Status, failed: boolean, conventions: Conventions): void {
  span.setAttributes(endAttributes(code, failed, conventions));
  if (failed) span.setStatus({ code: SpanStatusCode.ERROR, message: Status[code] });
  span.end();
}

// The SDK's propagator decides the headers. Where it registered none, W3C's traceparent is used.

function extract(metadata: Metadata): Context {
  if (propagation.fields().length > 0) {
    return propagation.extract(ROOT_CONTEXT, metadata, {
      keys: () => [...metadata].map(([key]) => key),
      get: (_, key) => (key.endsWith("-bin") ? undefined : metadata.getAll(key).join(",") || undefined),
    });
  }
  const [, traceId = "", spanId = "", flags = ""] =
    /^00-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/.exec(metadata.get("traceparent") ?? "") ?? [];
  const remote = { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true };
  return isSpanContextValid(remote) ? trace.setSpanContext(ROOT_CONTEXT, remote) : ROOT_CONTEXT;
}

function inject(active: Context, span: Span, metadata: Metadata): void {
  const { traceId, spanId, traceFlags } = span.spanContext();
  if (propagation.fields().length > 0) {
    propagation.inject(active, metadata, { set: (_, key, value) => metadata.set(key, value) });
  } else if (isSpanContextValid(span.spanContext())) {
    metadata.set("traceparent", `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, "0")}`);
  }
}
