import { type CommonFields, HpackEncoder, indexedField, plainField } from "../../../wire/http2/hpack/encoder.js";

const STATUS_200 = indexedField(8);
const PROTOBUF: CommonFields = [["content-type", "application/grpc"]];
const OK: CommonFields = [["grpc-status", "0"]];
const OK_IN_WORDS: CommonFields = [...OK, ["grpc-message", "OK"]];

/** The fields that every gRPC response has. */
export class ResponseEncoder extends HpackEncoder {
  readonly #accepted: CommonFields;

  constructor(accepted: CommonFields) {
    super();
    this.#accepted = accepted;
  }

  response(subtype?: string): string {
    const type =
      subtype === undefined ? this.common(PROTOBUF) : plainField("content-type", `application/grpc+${subtype}`);
    return STATUS_200 + type + this.common(this.#accepted);
  }

  /** grpc-js's servers also say it in words. */
  ok(message: string): string {
    return this.common(message === "OK" ? OK_IN_WORDS : OK);
  }
}
