import type { DescMessage } from "@bufbuild/protobuf";
import { Status } from "../../core/status.js";
import { ANY, ownSchema } from "./forms.js";
import type { Schema } from "./json-schema.js";
import type { Schemas } from "./schemas.js";

const CODES = Object.values(Status).filter((code): code is Status => typeof code === "number");
const TYPE_URL = "type.googleapis.com/";

/** A google.rpc.Status as a REST call ends with it. Unlike one in a message, it has every field. */
export function statusSchema(schemas: Schemas, declared: readonly DescMessage[]): Schema {
  const anyDetail = { ...ANY, required: ["@type"] };
  if (declared.length === 0) return schemas.named("google.rpc.Status-Error", () => statusWith(anyDetail));
  const urls = declared.map(({ typeName }) => TYPE_URL + typeName);
  const known = declared.map((desc, index) => {
    const typed = { type: "object", properties: { "@type": { const: urls[index] } }, required: ["@type"] };
    const message = schemas.message(desc, "response");
    return { allOf: [typed, ownSchema(desc) ? { type: "object", properties: { value: message } } : message] };
  });
  const other = { ...anyDetail, properties: { "@type": { type: "string", not: { enum: urls } } } };
  return statusWith({ anyOf: [...known, other] });
}

function statusWith(detail: Schema): Schema {
  const codes = CODES.map((code) => `${code} ${Status[code]}`).join(", ");
  return {
    description: "A google.rpc.Status.",
    type: "object",
    properties: {
      code: { description: `The gRPC status: ${codes}.`, type: "integer", format: "int32" },
      message: { type: "string" },
      details: { type: "array", items: detail },
    },
    required: ["code", "message", "details"],
  };
}

export function connectErrorSchema(schemas: Schemas): Schema {
  return schemas.named("Connect-Error", () => ({
    description: "An error of the Connect protocol.",
    type: "object",
    properties: {
      code: { type: "string", enum: CODES.filter((code) => code !== Status.OK).map(connectCodeOf) },
      message: { type: "string" },
      details: {
        type: "array",
        items: {
          type: "object",
          properties: {
            type: { description: "The full name of a message.", type: "string" },
            value: { description: "Its binary form, in base64 without padding.", type: "string" },
          },
          required: ["type", "value"],
        },
      },
    },
    required: ["code"],
  }));
}

function connectCodeOf(code: Status): string {
  return code === Status.CANCELLED ? "canceled" : Status[code].toLowerCase();
}
