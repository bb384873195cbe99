import { debuglog } from "node:util";

/** Shown with NODE_DEBUG=wirebeat. */
export const debug: (text: string, ...values: unknown[]) => void = debuglog("wirebeat");

const MOST_WARNINGS = 100;
const warned = new Set<string>();

/** Once for each text, since SDKs make many channels alike. */
export function warnOnce(
  code: "WIREBEAT_FALLBACK" | "WIREBEAT_GRPC_JS_VERSION" | "WIREBEAT_GRPC_JS_COPIES" | "WIREBEAT_UNSUPPORTED_OPTION",
  text: string,
): void {
  if (warned.has(text) || warned.size >= MOST_WARNINGS) return;
  warned.add(text);
  process.emitWarning(text, { code });
}
