import fc from "fast-check";
import hpack from "hpack.js";
import { expect, test } from "vitest";
import { ResponseEncoder } from "../../src/server/engines/socket/response-encoder.js";
import { HpackDecoder } from "../../src/wire/http2/hpack/decoder.js";
import { plainField } from "../../src/wire/http2/hpack/encoder.js";
import { decodeHuffman } from "../../src/wire/http2/hpack/huffman.js";
import { END_HEADERS, frameLog, HEADERS, h2frame, headerEncoder } from "../support/frames.js";

function decode(decoder, block: Buffer) {
  const fields = [];
  decoder.decode(block, 0, block.length, { add: ({ name, value }) => fields.push({ name, value }) });
  return fields;
}

const aText = (maxLength) => fc.string({ maxLength, size: "max" });

test("what hpack.js encodes, with its table filling and evicting, decodes to the same fields", () => {
  const aField = fc.record({
    name: fc.oneof(fc.constantFrom(":path", "cookie", "x-a", "www-authenticate"), fc.stringMatching(/^[a-z-]{1,20}$/)),
    value: fc.oneof(fc.constantFrom("", "/", "again"), aText(600)),
    huffman: fc.boolean(),
    neverIndex: fc.boolean(),
  });
  const property = fc.property(
    fc.array(fc.array(aField, { minLength: 1 }), { minLength: 10, maxLength: 20 }),
    (blocks) => {
      const [encode, decoder] = [headerEncoder(), new HpackDecoder()];
      for (const fields of blocks)
        expect(decode(decoder, encode(fields))).toEqual(fields.map(({ name, value }) => ({ name, value })));
    },
  );
  fc.assert(property, { seed: 8, numRuns: 60 });
});

test("every byte survives Huffman coding", () => {
  const property = fc.property(fc.uint8Array({ maxLength: 2000, size: "max" }), (bytes) => {
    const encoder = hpack.encoder.create();
    encoder.encodeStr([...bytes], true);
    const coded = Buffer.concat(encoder.render());
    const start = (coded[0] & 127) < 127 ? 1 : coded.findIndex((byte, index) => index > 0 && byte < 128) + 1;
    expect(decodeHuffman(coded, start, coded.length)).toBe(Buffer.from(bytes).toString("latin1"));
  });
  fc.assert(property, { seed: 8, numRuns: 100 });
});

test.each([
  ["index 0", "80"],
  ["an index past the table", "be"],
  ["an endless integer", "ffffffffffff01"],
  ["a string past the block", "000561"],
  ["padding of zeros", "00810000"],
  ["a whole byte of padding", "00821fff00"],
  ["the end-of-string code", "0084ffffffff00"],
  ["a table larger than allowed", "3fe21f"],
  ["a size update after a field", "8220"],
])("%s is a compression error", (_, hex) => {
  expect(() => decode(new HpackDecoder(), Buffer.from(hex, "hex"))).toThrow(expect.objectContaining({ code: 9 }));
});

test("hpack.js reads our blocks, whatever the peer does to its table's size", () => {
  const aStep = fc.record({
    size: fc.constantFrom(undefined, undefined, 0, 100, 300, 65_536),
    ok: fc.boolean(),
    value: aText(400),
  });
  const property = fc.property(fc.array(aStep, { minLength: 5 }), (steps) => {
    const [encoder, log] = [new ResponseEncoder([["grpc-accept-encoding", "identity,deflate,gzip"]]), frameLog()];
    for (const { size, ok, value } of steps) {
      if (size !== undefined) encoder.resize(size);
      const block = encoder.begin() + (ok ? encoder.ok() : encoder.response()) + plainField("x-a", value);
      log.add(h2frame(HEADERS, END_HEADERS, 1, Buffer.from(block, "latin1")));
      const fixed = ok
        ? { "grpc-status": "0" }
        : { ":status": "200", "content-type": "application/grpc", "grpc-accept-encoding": "identity,deflate,gzip" };
      expect(log.frames.at(-1).headers).toEqual({ ...fixed, "x-a": value });
    }
  });
  fc.assert(property, { seed: 8 });
});
