// How responses lie in a body.

import type { DescField } from "@bufbuild/protobuf";
import { Status } from "../../core/status.js";
import type { Fields, HttpStream } from "../http/stream.js";
import { decodeRawBody } from "./binary-fields.js";

export interface Content {
  readonly headers: Fields;
  readonly bytes: Uint8Array;
  /** Whether the bytes are the handler's own. */
  readonly raw: boolean;
}

export type Format = (message: Uint8Array) => Content;

export interface StreamFormat {
  /** For a response that begins before its first message. Without them, it cannot. */
  readonly headers: Fields | undefined;
  readonly frame: Format;
  /** What keeps a proxy from closing a quiet response. */
  readonly filler?: Uint8Array;
  /** Undefined if the format has no way to say it. */
  ending(code: Status, statusJson: string): string | undefined;
}

export const JSON_HEADERS: Fields = [["content-type", "application/json"]];

export const asJson: Format = (bytes) => ({ headers: JSON_HEADERS, bytes, raw: false });

const MEDIA_TYPE = /^[\w!#$&^.+-]+\/[\w!#$&^.+-]+( *;[ -~]{0,1000})?$/;

/** The bytes may be a user's upload, so a browser that shows them gives them no origin and runs no script of theirs. */
export function asRawBody(field: DescField | undefined): Format {
  return (message) => {
    const { contentType, data } = decodeRawBody(message, field);
    const type = MEDIA_TYPE.test(contentType) ? contentType.trim() : "application/octet-stream";
    return {
      headers: [
        ["content-type", type],
        ["content-security-policy", "sandbox"],
      ],
      bytes: data,
      raw: true,
    };
  };
}

/** The first message gives the content type, and each gives the next bytes. */
export function rawStream(frame: Format): StreamFormat {
  return { headers: undefined, frame, ending: (code) => (code === Status.OK ? "" : undefined) };
}

/** The JSON codec writes no line break, so a message cannot end its line or its event. */
function framed(type: string, before: string, after: string): Pick<StreamFormat, "headers" | "frame"> {
  const headers: Fields = [
    ["content-type", type],
    // nginx would otherwise hold messages back.
    ["x-accel-buffering", "no"],
  ];
  const [start, end] = [Buffer.from(before), Buffer.from(after)];
  return { headers, frame: (message) => ({ headers, bytes: Buffer.concat([start, message, end]), raw: false }) };
}

/** As grpc-gateway writes them, so that a failure cannot be taken for a message. */
export const JSON_LINES: StreamFormat = {
  ...framed("application/x-ndjson", '{"result":', "}\n"),
  ending: (code, status) => (code === Status.OK ? "" : `{"error":${status}}\n`),
};

/** An EventSource calls again whenever a response ends, and sends the last id that it had. This one tells it apart. */
const FINAL_ID = "end";

export const EVENTS: StreamFormat = {
  ...framed("text/event-stream", "data: ", "\n\n"),
  filler: Buffer.from(":\n\n"),
  ending(code, status) {
    const id = code === Status.UNAVAILABLE ? "" : `id: ${FINAL_ID}\n`;
    return `event: ${code === Status.OK ? "end" : "error"}\n${id}data: ${status}\n\n`;
  },
};

export function acceptsEvents(stream: HttpStream): boolean {
  const ranges = stream.header("accept")?.split(",") ?? [];
  return ranges.some((range) => /^\s*text\/event-stream\s*(;|$)/i.test(range) && !/;\s*q=0(\.0*)?\s*$/i.test(range));
}

/** Whether this is an EventSource that comes back for a stream which has had its end. */
export function isPastEnd(stream: HttpStream): boolean {
  return stream.header("last-event-id") === FINAL_ID;
}
