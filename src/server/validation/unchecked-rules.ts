import type { DescService } from "@bufbuild/protobuf";
import { lostOptions } from "../../contract/foreign/grpc-js.js";
import { asBuffer } from "../../core/bytes.js";
import type { ServiceDefinition } from "../../core/definition.js";
import { hasRules } from "./rule-options.js";

type LoadedMethods = Record<string, { requestType?: { fileDescriptorProtos?: readonly Uint8Array[] } }>;

/** A FileDescriptorProto's field `package`, holding "buf.validate". */
const RULES_PACKAGE = "\x12\x0cbuf.validate";

/** What to tell someone who serves this contract without a validator, if it has rules. */
export function uncheckedRules(
  contract: object,
  definition: ServiceDefinition,
  desc: DescService | undefined,
): string | undefined {
  const { fullName } = definition;
  const fix = "give the server a validator, or say validator: false";
  if (desc?.methods.some(({ input }) => hasRules(input)))
    return `${fullName} has buf.validate rules that nothing checks; ${fix}`;
  if (lostOptions.has(definition) && importsRules(contract))
    return `${fullName} imports buf.validate, whose rules proto-loader drops; read it with loadProto and ${fix}`;
  return undefined;
}

function importsRules(contract: object): boolean {
  const methods: LoadedMethods = typeof contract === "function" ? Reflect.get(contract, "service") : contract;
  const files = Object.values(methods)[0]?.requestType?.fileDescriptorProtos ?? [];
  return files.some((file) => asBuffer(file).includes(RULES_PACKAGE));
}
