import { HealthDefinition } from "../../gen/grpc/health/v1/health.js";
import { methodInfo } from "../core/definition.js";
import type { ServerState } from "../server/server.js";
import type { Example, Plan, Summary } from "./plan.js";
import { authenticates } from "./security.js";

const JSON_HEADER = '-H "content-type: application/json"';

/** The lines that say where a service listens, with a call to try. */
export function greeting(plan: Plan, summary: Summary, server: ServerState): string {
  const { title = plan.name, settings, ports = [], example = chooseExample(plan, server) } = plan;
  const { addresses, httpAddress } = summary;
  const line = (label: string, address: string | undefined): string[] =>
    address ? [`  ${label.padEnd(10)} ${address}`] : [];
  const url = (address: string | undefined): string | undefined =>
    !address || address.startsWith("unix:") ? address : `${schemeOf(plan)}://${address}`;
  const target = addresses.find((address) => !address.startsWith("unix:")) ?? addresses[0] ?? "";
  return [
    `${title} is serving`,
    ...addresses.flatMap((address) => line("gRPC", address)),
    ...(settings.onePort ? addresses.flatMap((address) => line("REST", url(address))) : []),
    ...ports.flatMap(({ label, key }) => line(label, url(summary[key]))),
    ...line("HTTP", url(httpAddress)),
    ...line("Token", settings.jwtSecretFile && "`wirebeat token`, with the same --jwt flags, prints one for $TOKEN"),
    "Try it",
    `  ${(example.tool === "curl" ? curl : grpcurl)(plan, example, target.replace(/^(0\.0\.0\.0|\[::\]):/, "localhost:"))}`,
  ].join("\n");
}

/** One of the service's own unary methods, and if there is a choice, one that is safe to repeat. */
function chooseExample({ settings }: Plan, server: ServerState): Example {
  const unary = [...server.services.values()]
    .filter(({ fullName }) => !fullName.startsWith("grpc.") && server.descriptors.added(fullName))
    .flatMap((service) => Object.values(service.methods).map((method) => methodInfo(service, method)))
    .filter(({ requestStream, responseStream }) => !requestStream && !responseStream);
  const chosen = unary.find(({ idempotent }) => idempotent) ?? unary[0];
  const method = chosen?.path.slice(1) ?? `${HealthDefinition.fullName}/Check`;
  return { method, json: "{}", tool: settings.onePort ? "curl" : "grpcurl" };
}

function schemeOf({ settings }: Plan): string {
  return settings.tlsCert ? "https" : "http";
}

/** The options that prove who calls. The two tools differ only in their dashes. */
function proofOf(plan: Plan, dashes: string): string[] {
  if (plan.settings.tlsClientCa) return [`${dashes}cert CERT_FILE ${dashes}key KEY_FILE`];
  return authenticates(plan) ? ['-H "authorization: Bearer $TOKEN"'] : [];
}

function grpcurl(plan: Plan, { method, json }: Example, target: string): string {
  const tls = plan.settings.tlsCert ? "-cacert CA_FILE" : "-plaintext";
  return ["grpcurl", tls, ...proofOf(plan, "-"), `-d '${json}'`, target, method].join(" ");
}

function curl(plan: Plan, { method, json }: Example, target: string): string {
  const tls = plan.settings.tlsCert ? ["--cacert CA_FILE"] : [];
  const path = /^unix:(.*)/.exec(target)?.[1];
  const socket = path === undefined ? [] : [`--unix-socket '${path.replaceAll("'", "'\\''")}'`];
  const url = `${schemeOf(plan)}://${path === undefined ? target : "localhost"}/${method}`;
  return ["curl", ...tls, ...proofOf(plan, "--"), ...socket, JSON_HEADER, `-d '${json}'`, url].join(" ");
}
