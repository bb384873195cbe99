import { ACCEPTED_ENCODINGS } from "../../wire/compression.js";
import { type CommonFields, HpackEncoder, indexedField, plainField } from "../../wire/http2/hpack/encoder.js";

const STATUS_200 = indexedField(8);
const ACCEPTS: CommonFields = [["grpc-accept-encoding", ACCEPTED_ENCODINGS]];
const RESPONSE: CommonFields = [["content-type", "application/grpc"], ...ACCEPTS];
const OK: CommonFields = [["grpc-status", "0"]];

/** The fields that every gRPC response has. */
export class ResponseEncoder extends HpackEncoder {
  response(contentType?: string): string {
    if (contentType === undefined) return STATUS_200 + this.common(RESPONSE);
    return STATUS_200 + plainField("content-type", contentType) + this.common(ACCEPTS);
  }

  ok(): string {
    return this.common(OK);
  }
}
