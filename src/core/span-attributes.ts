import type { Attributes } from "@opentelemetry/api";
import type { MethodInfo } from "./definition.js";
import { Status } from "./status.js";

/** Which of OpenTelemetry's RPC conventions a span follows: those up to version 1.37, the stable ones, or both. */
export interface Conventions {
  readonly old: boolean;
  readonly stable: boolean;
}

/** The conventions ask that the default stay the old ones, so that dashboards change only when their owner is ready. */
export function chosenConventions(): Conventions {
  const listed = process.env.OTEL_SEMCONV_STABILITY_OPT_IN?.toLowerCase().split(/[\s,]+/) ?? [];
  const both = listed.includes("rpc/dup");
  const stable = both || listed.includes("rpc");
  return { old: both || !stable, stable };
}

export function startAttributes(method: MethodInfo, { old, stable }: Conventions): Attributes {
  return {
    ...(old && { "rpc.system": "grpc", "rpc.service": method.service, "rpc.method": method.name }),
    ...(stable && { "rpc.system.name": "grpc", "rpc.method": method.path.slice(1) }),
  };
}

export function endAttributes(code: Status, failed: boolean, { old, stable }: Conventions): Attributes {
  return {
    ...(old && { "rpc.grpc.status_code": code }),
    ...(stable && { "rpc.status_code": Status[code] }),
    ...(stable && failed && { "error.type": Status[code] }),
  };
}

/** Takes a target or an authority. What is not one host, such as a list, is the address as it stands. */
export function serverAttributes(server: string | undefined): Attributes {
  if (!server) return {};
  const [, ipv6, host = ipv6, port] = /^(?:\[([^\]]+)\]|([^:,]+))(?::(\d{1,5}))?$/.exec(server) ?? [];
  return {
    "server.address": host ?? server.replace(/^unix:(?=[^,]*$)/, ""),
    ...(port && { "server.port": Number(port) }),
  };
}
