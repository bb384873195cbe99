import { within } from "../../core/waiting.js";

const FLUSH_MS = 400;

/** Registers the OpenTelemetry SDK if the standard OTLP variables ask for it. Returns a function that flushes it. */
export async function startTraceExport(serverId: string): Promise<() => Promise<void>> {
  const { env } = process;
  const endpoint = env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || env.OTEL_EXPORTER_OTLP_ENDPOINT;
  const wanted = env.OTEL_TRACES_EXPORTER ? env.OTEL_TRACES_EXPORTER.includes("otlp") : Boolean(endpoint);
  if (!wanted || env.OTEL_SDK_DISABLED?.toLowerCase() === "true") return async () => {};

  const exporters = {
    "http/protobuf": () => import("@opentelemetry/exporter-trace-otlp-proto"),
    "http/json": () => import("@opentelemetry/exporter-trace-otlp-http"),
    grpc: () => import("@opentelemetry/exporter-trace-otlp-grpc"),
  };
  const protocol = env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL || env.OTEL_EXPORTER_OTLP_PROTOCOL || "http/protobuf";
  if (!Object.hasOwn(exporters, protocol)) {
    throw new Error(
      `OTEL_EXPORTER_OTLP_PROTOCOL takes ${Object.keys(exporters).join(", ")}, not ${JSON.stringify(protocol)}`,
    );
  }
  const { OTLPTraceExporter } = await exporters[protocol as keyof typeof exporters]();
  const { BatchSpanProcessor, NodeTracerProvider } = await import("@opentelemetry/sdk-trace-node");
  const { defaultResource, detectResources, envDetector, resourceFromAttributes } = await import(
    "@opentelemetry/resources"
  );
  const provider = new NodeTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ "service.name": "wirebeat", "service.instance.id": serverId }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
  });
  provider.register();
  // A collector that is down must not hold up the exit.
  return () => within(FLUSH_MS, provider.shutdown()).catch(() => {});
}
