import { BinaryReader } from "@bufbuild/protobuf/wire";
import { detached } from "./bytes.js";

/** The reader for ts-proto's decoders. The standard one gives each `bytes` field as a view of the whole message. */
export class MessageReader extends BinaryReader {
  override bytes(): Uint8Array<ArrayBuffer> {
    return detached(super.bytes()) as Uint8Array<ArrayBuffer>;
  }
}
