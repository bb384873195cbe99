import type { Logger } from "../core/logger.js";
import { tracingIsOn } from "../core/tracing.js";
import { within } from "../core/waiting.js";

const FLUSH_MS = 400;

/** The package that each of OTLP's protocols needs. */
const EXPORTERS: Readonly<Record<string, string>> = {
  "http/protobuf": "@opentelemetry/exporter-trace-otlp-proto",
  "http/json": "@opentelemetry/exporter-trace-otlp-http",
  grpc: "@opentelemetry/exporter-trace-otlp-grpc",
};

interface Packages {
  readonly sdk: typeof import("@opentelemetry/sdk-trace-node");
  readonly resources: typeof import("@opentelemetry/resources");
  readonly exporter: typeof import("@opentelemetry/exporter-trace-otlp-proto");
}

/**
 * Registers the OpenTelemetry SDK if the standard OTLP variables ask for it, and the program has not registered its
 * own. Returns a function that flushes it.
 */
export async function startTraceExport(name: string, serverId: string, logger: Logger): Promise<() => Promise<void>> {
  const { env } = process;
  const nothing = async (): Promise<void> => {};
  const endpoint = env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || env.OTEL_EXPORTER_OTLP_ENDPOINT;
  const wanted = env.OTEL_TRACES_EXPORTER ? env.OTEL_TRACES_EXPORTER.includes("otlp") : Boolean(endpoint);
  if (!wanted || env.OTEL_SDK_DISABLED?.toLowerCase() === "true" || tracingIsOn()) return nothing;

  const protocol = env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL || env.OTEL_EXPORTER_OTLP_PROTOCOL || "http/protobuf";
  if (!Object.hasOwn(EXPORTERS, protocol)) {
    throw new Error(
      `OTEL_EXPORTER_OTLP_PROTOCOL takes ${Object.keys(EXPORTERS).join(", ")}, not ${JSON.stringify(protocol)}`,
    );
  }
  const packages = load(protocol);
  // The SDK's first major version has other functions.
  if (!packages?.resources.resourceFromAttributes) {
    const install = `npm install @opentelemetry/sdk-trace-node@2 @opentelemetry/resources@2 ${EXPORTERS[protocol]}`;
    logger.warn({}, `the OTEL_ variables ask for traces, but none are exported until you run: ${install}`);
    return nothing;
  }
  const { defaultResource, detectResources, envDetector, resourceFromAttributes } = packages.resources;
  const provider = new packages.sdk.NodeTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ "service.name": name, "service.instance.id": serverId }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new packages.sdk.BatchSpanProcessor(new packages.exporter.OTLPTraceExporter())],
  });
  provider.register();
  // A collector that is down must not hold up the exit.
  return () => within(FLUSH_MS, provider.shutdown()).catch(() => {});
}

/** Undefined if one is not installed. A bundler takes a `require` inside a `try` as optional, and includes it if it can. */
function load(protocol: string): Packages | undefined {
  try {
    return {
      sdk: require("@opentelemetry/sdk-trace-node"),
      resources: require("@opentelemetry/resources"),
      exporter:
        protocol === "grpc"
          ? require("@opentelemetry/exporter-trace-otlp-grpc")
          : protocol === "http/json"
            ? require("@opentelemetry/exporter-trace-otlp-http")
            : require("@opentelemetry/exporter-trace-otlp-proto"),
    };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "MODULE_NOT_FOUND") return undefined;
    throw error;
  }
}
