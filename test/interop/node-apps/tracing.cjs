// An app's usual set-up of OpenTelemetry. It keeps the spans, and also exports them to $COLLECTOR over gRPC.
const { GrpcInstrumentation } = require("@opentelemetry/instrumentation-grpc");
const { registerInstrumentations } = require("@opentelemetry/instrumentation");
const { OTLPTraceExporter } = require("@opentelemetry/exporter-trace-otlp-grpc");
const sdk = require("@opentelemetry/sdk-trace-node");

const kept = new sdk.InMemorySpanExporter();
const exporter = new OTLPTraceExporter({ url: `http://${process.env.COLLECTOR}` });
const provider = new sdk.NodeTracerProvider({
  spanProcessors: [new sdk.SimpleSpanProcessor(kept), new sdk.BatchSpanProcessor(exporter)],
});
provider.register();

const keys = { requestMetadata: ["tenant"], responseMetadata: ["shard"] };
const options = { ignoreGrpcMethods: ["Check"], metadataToSpanAttributes: { client: keys, server: keys } };
if (!process.env.UNINSTRUMENTED) registerInstrumentations({ instrumentations: [new GrpcInstrumentation(options)] });

module.exports = { kept, provider };
