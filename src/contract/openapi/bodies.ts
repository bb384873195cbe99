// What requests and responses hold. OpenAPI 3.1 has no word for a sequence, so a stream's schema is that of one item.

import type { DescMethod } from "@bufbuild/protobuf";
import type { Binding } from "../rest/binding.js";
import { connectErrorSchema } from "./errors.js";
import type { Json, Schema } from "./json-schema.js";
import { commentText, paragraphs } from "./notes.js";
import type { Schemas } from "./schemas.js";

/** The part of an operation that says what is sent. */
export interface Bodies {
  readonly requestBody: Json | undefined;
  /** Those of a call that succeeds, by HTTP status. */
  readonly responses: Json;
  /** The content of a response that says that a call failed. */
  readonly failure: Json;
}

const LINES = "application/x-ndjson";
const ANY_BYTES: Json = { "*/*": { schema: {} } };

const asJson = (schema: Schema): Json => ({ "application/json": { schema } });

export function connectBodies({ input, output }: DescMethod, schemas: Schemas): Bodies {
  return {
    requestBody: { required: true, content: asJson(schemas.message(input, "request")) },
    responses: { 200: { description: "The response.", content: asJson(schemas.message(output, "response")) } },
    failure: asJson(connectErrorSchema(schemas)),
  };
}

export function restBodies(binding: Binding, status: Schema, schemas: Schemas): Bodies {
  return {
    requestBody: requestBodyOf(binding, schemas),
    responses: responsesOf(binding, status, schemas),
    failure: asJson(status),
  };
}

function requestBodyOf(binding: Binding, schemas: Schemas): Json | undefined {
  const { method, httpMethod, body, variables, rawRequest, inferredMask } = binding;
  if (!body) return undefined;
  const comment = body !== "*" && commentText(body);
  if (rawRequest)
    return { description: paragraphs(comment, "Any bytes, with their content type."), content: ANY_BYTES };

  const hasMask = method.input.fields.some(({ message }) => message?.typeName === "google.protobuf.FieldMask");
  const use = httpMethod === "PATCH" && hasMask ? "patch" : "request";
  const filled = variables.map(({ path }) => path);
  const inBody = filled.filter(([first]) => first === body).map((path) => path.slice(1));
  const schema = body === "*" ? schemas.message(method.input, use, filled) : schemas.field(body, use, inBody).schema;
  const isStream = method.proto.clientStreaming;
  return {
    description: paragraphs(
      comment,
      isStream && "A line of JSON for each request. The schema is that of one line.",
      inferredMask && `Without \`${inferredMask.jsonName}\`, the fields that it has are the ones to change.`,
    ),
    required: body !== "*" || method.input.fields.some((field) => !filled.some((path) => path.at(-1) === field)),
    content: isStream ? { [LINES]: { schema } } : asJson(schema),
  };
}

function responsesOf({ method, responseBody, rawResponse }: Binding, status: Schema, schemas: Schemas): Json {
  const comment = responseBody && commentText(responseBody);
  if (rawResponse)
    return { 200: { description: comment || "Any bytes, with their content type.", content: ANY_BYTES } };
  const message = responseBody
    ? schemas.field(responseBody, "response").schema
    : schemas.message(method.output, "response");
  if (!method.proto.serverStreaming)
    return { 200: { description: comment || "The response.", content: asJson(message) } };
  return {
    200: {
      description: paragraphs(
        comment,
        "A stream: server-sent events if the request accepts them, and else lines of JSON. A schema is that of one line or event.",
      ),
      content: {
        [LINES]: { schema: lineSchema(message, status) },
        "text/event-stream": { schema: eventSchema(message, status) },
      },
    },
    204: { description: "For an EventSource that comes back after the stream has ended." },
  };
}

function lineSchema(result: Schema, error: Schema): Schema {
  return {
    oneOf: [
      { type: "object", properties: { result }, required: ["result"] },
      {
        description: "The last line of a stream that fails.",
        type: "object",
        properties: { error },
        required: ["error"],
      },
    ],
  };
}

function eventSchema(message: Schema, status: Schema): Schema {
  const data = (contentSchema: Schema): Schema => ({
    type: "string",
    contentMediaType: "application/json",
    contentSchema,
  });
  return {
    oneOf: [
      { type: "object", properties: { event: { const: "message" }, data: data(message) }, required: ["data"] },
      {
        description: "The last event.",
        type: "object",
        properties: { event: { enum: ["end", "error"] }, id: { type: "string" }, data: data(status) },
        required: ["event", "data"],
      },
    ],
  };
}
