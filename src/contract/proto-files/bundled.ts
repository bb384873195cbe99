import { fromBinary } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";

/** A file of google/api, google/rpc, google/type, google/longrunning or buf/validate, which many contracts import. */
export async function bundledFile(name: string): Promise<FileDescriptorProto | undefined> {
  const { bundledProtos } = await import("../../../gen/bundled-protos.js");
  const encoded = bundledProtos.get(name);
  return encoded === undefined ? undefined : fromBinary(FileDescriptorProtoSchema, Buffer.from(encoded, "base64"));
}
