import { create, type JsonValue, type Registry, toJson } from "@bufbuild/protobuf";
import { AnySchema } from "@bufbuild/protobuf/wkt";
import { asBuffer } from "../../core/bytes.js";
import type { ErrorDetail } from "../../core/rpc-error.js";
import { fromWireStatus, toAny, type WireStatus } from "../../core/wire-status.js";

/** A google.rpc.Status, on one line. */
export function statusJson(status: WireStatus, types: { readonly registry: Registry }): string {
  const details = status.details ? fromWireStatus(status).details.map((each) => detailJson(each, types.registry)) : [];
  return JSON.stringify({ code: status.code, message: status.message, details });
}

/** One whose type the server has no descriptor of keeps its bytes. */
function detailJson(detail: ErrorDetail, registry: Registry): JsonValue {
  const any = toAny(detail);
  try {
    return toJson(AnySchema, create(AnySchema, any), { registry });
  } catch {
    return { "@type": any.typeUrl, value: asBuffer(any.value).toString("base64") };
  }
}
