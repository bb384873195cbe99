// protoc-gen-wirebeat: `wirebeat generate` as a plugin of protoc and buf.

import { buffer } from "node:stream/consumers";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  type CodeGeneratorRequest,
  CodeGeneratorRequestSchema,
  CodeGeneratorResponseSchema,
  Edition,
  CodeGeneratorResponse_Feature as Feature,
} from "@bufbuild/protobuf/wkt";
import { generateModules } from "../../contract/generate/generate.js";
import { IMPORT_EXTENSIONS, type ImportExtension } from "../../contract/generate/paths.js";
import { registryOf } from "../../contract/load/file-set.js";
import { messageOf } from "../../core/rpc-error.js";

const USAGE =
  "protoc-gen-wirebeat is run by protoc (--wirebeat_out=DIR) or buf. Without them, use `wirebeat generate`.";

function extensionIn(parameter: string): ImportExtension {
  let extension: ImportExtension = "js";
  for (const option of parameter.split(",").filter(Boolean)) {
    const found = IMPORT_EXTENSIONS.find((each) => option.trim() === `import_extension=${each}`);
    if (!found)
      throw new Error(`unknown option ${option}; there is only import_extension=${IMPORT_EXTENSIONS.join("|")}`);
    extension = found;
  }
  return extension;
}

function filesFor(request: CodeGeneratorRequest): { name: string; content: string }[] {
  // The others lack the options that are meant for the source only, which an imported file keeps.
  const whole = new Map(request.sourceFileDescriptors.map((file) => [file.name, file]));
  const registry = registryOf(request.protoFile.map((file) => whole.get(file.name) ?? file));
  const modules = generateModules(registry, new Set(request.fileToGenerate), extensionIn(request.parameter));
  return [...modules].map(([name, content]) => ({ name, content }));
}

async function main(): Promise<void> {
  if (process.stdin.isTTY || process.argv.length > 2) throw new Error(USAGE);
  const request = fromBinary(CodeGeneratorRequestSchema, await buffer(process.stdin));
  const response = create(CodeGeneratorResponseSchema, {
    supportedFeatures: BigInt(Feature.PROTO3_OPTIONAL | Feature.SUPPORTS_EDITIONS),
    minimumEdition: Edition.EDITION_PROTO2,
    maximumEdition: Edition.EDITION_2026,
  });
  try {
    response.file = create(CodeGeneratorResponseSchema, { file: filesFor(request) }).file;
  } catch (error) {
    response.error = messageOf(error);
  }
  process.stdout.write(toBinary(CodeGeneratorResponseSchema, response));
}

main().catch((error) => {
  process.stderr.write(`${messageOf(error)}\n`);
  process.exitCode = 1;
});
