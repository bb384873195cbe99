// For an ES module, OpenTelemetry also needs its hook on `import`.
import { register } from "node:module";
import "./tracing.cjs";

register("@opentelemetry/instrumentation/hook.mjs", import.meta.url);
