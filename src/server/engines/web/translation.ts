import type { DescMethod, Registry } from "@bufbuild/protobuf";
import { binaryFromJson, jsonFromBinary } from "../../../contract/codec/json.js";
import { tooLarge } from "../../../core/call-errors.js";
import { RpcError } from "../../../core/rpc-error.js";
import type { Compressors } from "../../../wire/compression.js";
import { MessageInbox, PREFIX_BYTES } from "../../../wire/messages.js";
import type { Translation } from "./exchange.js";
import type { Protocol } from "./protocols.js";

export interface JsonForm {
  readonly method: DescMethod;
  readonly registry: Registry;
  readonly ignoreUnknownFields: boolean;
}

function orThrow<Value>(value: Value | RpcError): Value {
  if (value instanceof RpcError) throw value;
  return value;
}

export function translationOf(
  { enveloped, base64 }: Protocol,
  encoding: string,
  json: JsonForm | undefined,
  compressors: Compressors,
): Translation {
  // JSON and base64 both take more room than the message that they stand for.
  const textLimit = (maxMessageBytes: number): number => (json ? maxMessageBytes * 2 + 1024 : maxMessageBytes);
  return {
    compressed: encoding !== "identity",

    maxBodyBytes: (maxMessageBytes) => (textLimit(maxMessageBytes) + PREFIX_BYTES + 4) * (base64 ? 4 / 3 : 1),

    requests(body, { maxMessageBytes, maxDecodedBytes }) {
      const limit = textLimit(maxMessageBytes);
      const bytes = base64 ? fromBase64(body.toString("latin1")) : body;
      const parts = enveloped
        ? unwrap(bytes, encoding, limit, compressors)
        : [encoding === "identity" ? bytes : orThrow(compressors.decompress(bytes, encoding, limit, "request"))];
      const messages = json
        ? parts.map((part) => binaryFromJson(json.method.input, part, json, maxDecodedBytes))
        : parts;
      if (messages.some(({ length }) => length > maxMessageBytes)) throw tooLarge(maxMessageBytes);
      return messages;
    },

    response(message) {
      return json ? jsonFromBinary(json.method.output, message, json.registry) : message;
    },
  };
}

/** gRPC-Web lets a sender pad each piece that it writes. */
function fromBase64(text: string): Buffer {
  const pieces = text.split(/(?<==)(?!=)/, 1000);
  return Buffer.concat(pieces.map((piece) => Buffer.from(piece, "base64")));
}

/** No method here takes more than one message, so a second is enough to have the call refused. */
function unwrap(bytes: Buffer, encoding: string, limit: number, compressors: Compressors): Uint8Array[] {
  const inbox = new MessageInbox("request", compressors);
  inbox.encoding = encoding;
  inbox.maxMessageBytes = limit;
  inbox.add(bytes, 0, bytes.length);
  return [orThrow(inbox.next(true)), orThrow(inbox.next(true))].filter((next) => typeof next !== "string");
}
