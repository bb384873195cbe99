import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { type ReflectMessage, reflect } from "@bufbuild/protobuf/reflect";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import fc from "fast-check";

const int32 = fc.integer({ min: -(2 ** 31), max: 2 ** 31 - 1 });
const uint32 = fc.oneof(fc.nat(2 ** 15), fc.nat(2 ** 22), fc.integer({ min: 0, max: 2 ** 32 - 1 }));
const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n });
const uint64 = fc.bigInt({ min: 0n, max: 2n ** 64n - 1n });
const SCALARS: Record<ScalarType, fc.Arbitrary<unknown>> = {
  [ScalarType.DOUBLE]: fc.double(),
  [ScalarType.FLOAT]: fc.float(),
  [ScalarType.INT32]: int32,
  [ScalarType.SINT32]: int32,
  [ScalarType.SFIXED32]: int32,
  [ScalarType.UINT32]: uint32,
  [ScalarType.FIXED32]: uint32,
  [ScalarType.INT64]: int64,
  [ScalarType.SINT64]: int64,
  [ScalarType.SFIXED64]: int64,
  [ScalarType.UINT64]: uint64,
  [ScalarType.FIXED64]: uint64,
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.STRING]: fc.oneof(
    fc.string(),
    fc.string({ maxLength: 150, size: "max" }),
    fc.string({ unit: "binary", maxLength: 40, size: "max" }),
  ),
  [ScalarType.BYTES]: fc.uint8Array({ maxLength: 200, size: "max" }),
};

function cycle<Value>(arbitrary: fc.Arbitrary<Value>, seed: number): () => Value {
  const values = fc.sample(arbitrary, { seed, numRuns: 1009 });
  let next = 0;
  return () => values[next++ % values.length];
}

/** Makes protobuf-es messages of any type: the same ones for the same seed. */
export function randomMessages(seed: number): (desc: DescMessage) => ReflectMessage {
  const scalars = new Map(Object.entries(SCALARS).map(([type, each]) => [Number(type), cycle(each, seed)]));
  const dice = cycle(fc.noBias(fc.nat(9999)), seed);
  const nanos = cycle(fc.nat(999_999_999), seed);
  const SECONDS = {
    "google.protobuf.Timestamp": cycle(fc.bigInt({ min: -62_135_596_800n, max: 253_402_300_799n }), seed),
    "google.protobuf.Duration": cycle(fc.bigInt({ min: -315_576_000_000n, max: 315_576_000_000n }), seed),
  };
  const pick = <Item>(items: readonly Item[]): Item => items[dice() % items.length];

  function item(field: DescField, depth: number): unknown {
    if (field.message) return make(field.message, depth + 1);
    return field.enum ? pick(field.enum.values).number : scalars.get(field.scalar)();
  }

  function make(desc: DescMessage, depth: number): ReflectMessage {
    const message = reflect(desc);
    const seconds = SECONDS[desc.typeName];
    if (seconds) {
      message.set(desc.field.seconds, seconds());
      message.set(desc.field.nanos, nanos());
      return message;
    }
    // A Value without a kind is no JSON value.
    const isValue = desc.typeName === "google.protobuf.Value";
    for (const field of isValue ? [pick(desc.fields)] : desc.fields) {
      const needed = isValue || field.presence === Presence.LEGACY_REQUIRED;
      if (!needed && (depth > 3 || dice() % (2 + depth * depth * 4) > 0)) continue;
      if (field.fieldKind === "list") {
        const length = field.message || depth > 0 ? 2 : pick([1, 3, 70, 300]);
        for (let index = 0; index < length; index++) message.get(field).add(item(field, depth));
      } else if (field.fieldKind === "map") {
        for (let index = 0; index < 2; index++) message.get(field).set(scalars.get(field.mapKey)(), item(field, depth));
      } else message.set(field, item(field, depth));
    }
    return message;
  }
  return (desc) => make(desc, 0);
}
