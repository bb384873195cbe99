import type { DescMessage, DescMethod } from "@bufbuild/protobuf";
import type { Command } from "commander";
import { RAW_BYTES } from "../core/definition.js";
import { headerText } from "../core/metadata.js";
import { type CallOptions, type Channel, createClient, type Metadata, RpcError } from "../index.js";
import { parseJson, splitJson } from "./json-values.js";
import { binaryFromJson, indented, jsonFromBinary } from "./message-json.js";
import { describeError, note, print } from "./output.js";
import { describeDetail } from "./remote/error-details.js";
import { addContractFlags, type ContractFlags, readSchema } from "./remote/local-schema.js";
import { ReflectedSchema } from "./remote/reflected-schema.js";
import type { Schema } from "./remote/schema.js";
import { addTargetFlags, TARGET_HELP, type TargetFlags, timeoutOf, withChannel } from "./target.js";
import { decodeText, openInput } from "./text-input.js";

interface CallFlags extends TargetFlags, ContractFlags {
  verbose?: boolean;
  emitDefaults?: boolean;
}

export function addCallCommand(program: Command): void {
  addContractFlags(addTargetFlags(program.command("call")))
    .description("call a method with JSON, and print its responses as JSON")
    .argument("<target>", TARGET_HELP)
    .argument("<method>", "such as echo.v1.EchoService/Echo")
    .argument("[json]", "the request, @FILE, or - for standard input; for a stream, one value after another")
    .option("-v, --verbose", "show headers and trailers on standard error")
    .option("--emit-defaults", "also print fields that are zero, false or empty")
    .action((target: string, name: string, json: string | undefined, flags: CallFlags) =>
      withChannel(
        target,
        flags,
        async (channel) => {
          const schema = (await readSchema(flags)) ?? new ReflectedSchema(channel, timeoutOf(flags));
          try {
            await call(channel, schema, await schema.method(name), json, flags);
          } catch (error) {
            if (!(error instanceof RpcError)) throw error;
            note(`wirebeat: ${describeError(error)}`);
            for (const detail of error.details)
              for (const line of await describeDetail(detail, schema)) note(`  ${line}`);
            process.exitCode = 1;
          } finally {
            // The server may end the call while standard input is still open.
            if (json === "-") process.stdin.destroy();
          }
        },
        { maxMessageBytes: 256 * 1024 * 1024 },
      ),
    );
}

async function call(
  channel: Channel,
  schema: Schema,
  method: DescMethod,
  json: string | undefined,
  flags: CallFlags,
): Promise<void> {
  const { clientStreaming: requestStream, serverStreaming: responseStream } = method.proto;
  const raw = {
    name: method.name,
    requestType: RAW_BYTES,
    requestStream,
    responseType: RAW_BYTES,
    responseStream,
    options: {},
  };
  const client = createClient(
    { name: method.parent.name, fullName: method.parent.typeName, methods: { raw } },
    channel,
  );
  const invoke = client.raw as (
    input: unknown,
    options: CallOptions,
  ) => Promise<Uint8Array> | AsyncIterable<Uint8Array>;
  const show = (label: string) => (metadata: Metadata) => {
    if (flags.verbose) for (const [key, value] of metadata) note(`${label} ${key}: ${headerText(value)}`);
  };

  const requests = readRequests(schema, method.input, json ?? "");
  const result = invoke(requestStream ? requests : await onlyOne(requests, method), {
    timeoutMs: timeoutOf(flags),
    onHeader: show("header"),
    onTrailer: show("trailer"),
  });
  for await (const bytes of result instanceof Promise ? [await result] : result) {
    const text = await schema.converting((types) => jsonFromBinary(method.output, bytes, types, flags.emitDefaults));
    // One response is laid out for reading. A stream is JSON Lines, for other tools.
    await print(responseStream ? text : indented(text));
  }
}

async function* readRequests(schema: Schema, type: DescMessage, source: string): AsyncGenerator<Uint8Array> {
  const inline = source !== "-" && !source.startsWith("@");
  for await (const text of splitJson(inline ? [source] : decodeText(await openInput(source.replace(/^@/, ""))))) {
    // For text that is not JSON, this names the line.
    parseJson(text);
    yield await schema.converting((registry) => binaryFromJson(type, text.text, registry));
  }
}

async function onlyOne(requests: AsyncIterable<Uint8Array>, method: DescMethod): Promise<Uint8Array> {
  let only: Uint8Array | undefined;
  for await (const request of requests) {
    if (only) throw new Error(`${method.name} takes one request, but the input holds more`);
    only = request;
  }
  return only ?? new Uint8Array();
}
