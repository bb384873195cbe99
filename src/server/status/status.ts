import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { commentOf } from "../../contract/comments.js";
import { messageOf } from "../../core/rpc-error.js";
import { within } from "../../core/waiting.js";
import type { Family } from "../metrics.js";
import type { ServerState } from "../server.js";
import { isShown, isTimed } from "./recorder.js";

/** A box on the status page. Everything in it is shown as text. */
export interface StatusPanel {
  readonly title: string;
  readonly figures?: Readonly<Record<string, string | number>>;
  readonly columns?: readonly string[];
  readonly rows?: readonly (readonly (string | number)[])[];
}

export type PanelSource = () => StatusPanel[] | Promise<StatusPanel[]>;

const PANEL_TIMEOUT_MS = 1000;

/** What `/status.json` holds. Other programs may read it too, so a field is never removed or given a new meaning. */
export async function readStatus(state: ServerState, panels: PanelSource | undefined): Promise<object> {
  const { health, metrics, recorder, services, tls } = state;
  const own = [...services.keys()].filter((service) => isShown({ service }));
  const failed = (error: unknown): StatusPanel[] => [{ title: "Some figures are missing", rows: [[messageOf(error)]] }];
  return {
    time: Date.now(),
    serving: health.isServing(),
    tls: tls !== undefined,
    grpcPort: state.addresses.map((address) => /^(?!unix:).*:(\d+)$/.exec(address)?.[1]).find(Boolean),
    ...totals((await metrics.gather()).flat(), state),
    history: await recorder.summarize(),
    services: own.map((name) => describeService(name, state)),
    panels: await within(PANEL_TIMEOUT_MS, Promise.resolve().then(panels)).catch(failed),
  };
}

/** Counts since the server started. */
function totals(families: readonly Family[], { dispatch }: ServerState): object {
  const result = { calls: 0, errors: 0, buckets: {} as Record<string, number> };
  for (const { name, values } of families) {
    for (const { labels, value } of values) {
      const method = dispatch.routes.get(`/${labels.method}`)?.method;
      if (!method || !isShown(method)) continue;
      if (name === "wirebeat_calls_total") {
        result.calls += value;
        if (labels.code !== "OK") result.errors += value;
      } else if (name === "wirebeat_call_duration_seconds" && labels.le && isTimed(method)) {
        result.buckets[labels.le] = (result.buckets[labels.le] ?? 0) + value;
      }
    }
  }
  return result;
}

function describeService(name: string, { services, descriptors, health }: ServerState): object {
  const described = descriptors.service(name);
  const methods = Object.values(services.get(name)?.methods ?? {}).map(
    ({ name: method, requestStream, responseStream }) => {
      const desc = described?.methods.find((each) => each.name === method);
      return {
        name: method,
        requestStream,
        responseStream,
        comment: desc ? commentOf(desc).join(" ") : "",
        example: desc ? example(desc.input) : {},
      };
    },
  );
  return { name, serving: health.isServing(name), comment: described ? commentOf(described).join(" ") : "", methods };
}

/** A request to fill in, which a server can parse as it stands. */
function example(message: DescMessage, depth = 0): object {
  const blank = (field: DescField): unknown => {
    if (field.oneof || field.proto.proto3Optional || field.fieldKind === "map" || field.enum) return undefined;
    if (field.message)
      return depth > 0 || field.message.typeName.startsWith("google.") ? undefined : example(field.message, 1);
    if (field.scalar === ScalarType.BOOL) return false;
    return field.scalar === ScalarType.STRING || field.scalar === ScalarType.BYTES ? "" : 0;
  };
  const entries = message.fields.map((field) => {
    const value = blank(field);
    return [field.name, field.fieldKind === "list" && value !== undefined ? (field.message ? [value] : []) : value];
  });
  return Object.fromEntries(entries);
}
