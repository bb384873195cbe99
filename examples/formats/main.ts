// MessagePack in place of protobuf, and LZ4 in place of gzip. It needs the packages @msgpack/msgpack and lz4js.
import { decode, ExtensionCodec, encode } from "@msgpack/msgpack";
import lz4 from "lz4js";
import {
  type Compressor,
  connect,
  createClient,
  createServer,
  defineService,
  field,
  message,
  rpc,
  type Serializer,
} from "wirebeat";

const extensionCodec = new ExtensionCodec();
const options = { extensionCodec, useBigInt64: true, ignoreUndefined: true };
const msgpack: Serializer = {
  encode: (value) => encode(value, options),
  decode: (bytes) => decode(bytes, options),
};
// A map whose keys are not strings is a Map, which this library would otherwise write as an empty object.
extensionCodec.register({
  type: 0,
  encode: (value) => (value instanceof Map ? encode([...value], options) : null),
  decode: (bytes) => new Map(decode(bytes, options) as [unknown, unknown][]),
});

const lz4Frames: Compressor = {
  compress: (bytes) => lz4.compress(bytes),
  decompress(bytes, maxBytes) {
    // One byte more than is allowed, so that a message that is too large is seen to be.
    const output = new Uint8Array(Math.min(bytes.length * 255, maxBytes) + 1);
    return output.subarray(0, lz4.decompressFrame(bytes, output));
  },
};

// Both ends register them under the same names.
const formats = { serializers: { msgpack }, compressors: { lz4: lz4Frames } };

const Book = message("Book", { pages: field.string(1).mapBy("int64") });
const Copier = defineService("copier.v1.CopierService", { copy: rpc.unary(Book, Book) });

const server = createServer(formats).add(
  Copier,
  { copy: (book) => book },
  { methods: { copy: { compression: "lz4" } } },
);
const channel = connect(await server.listen("127.0.0.1:0"), { ...formats, serializer: "msgpack", compression: "lz4" });

const { pages } = await createClient(Copier, channel).copy({ pages: new Map([[7n, "again ".repeat(1000)]]) });
console.log(`page 7 came back with ${pages.get(7n)?.length} characters`);
await channel.close();
await server.close();
