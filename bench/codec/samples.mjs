// The messages of the codec suite, in ts-proto's form, each with the full name of its type.
import { ORDERS } from "../peers/sample-orders.mjs";

const many = (length, make) => Array.from({ length }, (_, index) => make(index));
const texts = (words) => ({
  // From one word to a paragraph.
  texts: many(100, (index) => many([1, 2, 4, 9, 40][index % 5], (at) => words[(index + at) % words.length]).join(" ")),
});
const nest = (level) => ({ level, name: `level-${level}`, inner: level < 60 ? nest(level + 1) : undefined });

export const SAMPLES = {
  "1 KB order": ["bench.v1.Order", ORDERS.order],
  tiny: ["bench.shapes.Tiny", { id: 150, name: "kettle", active: true }],
  "string-heavy": ["bench.shapes.Texts", texts(["delivery", "of", "stoneware", "teapots", "is", "expected", "soon"])],
  "non-ASCII": ["bench.shapes.Texts", texts(["Zürich", "доставка", "お茶を飲む", "τσάι", "🍵", "crème", "茶壶"])],
  "packed numbers": [
    "bench.shapes.Numbers",
    {
      counts: many(1000, (index) => index ** 2),
      readings: many(1000, (index) => index / 7),
      offsets: many(200, (index) => BigInt(index - 100) ** 5n),
    },
  ],
  "deep nesting": ["bench.shapes.Nest", nest(1)],
  "large maps": [
    "bench.shapes.Maps",
    {
      labels: Object.fromEntries(many(1000, (index) => [`label-${index}`, `value number ${index}`])),
      counts: Object.fromEntries(many(1000, (index) => [`counter-${index}`, 1 + index * 31])),
    },
  ],
  "1 MiB of bytes": ["bench.shapes.Blob", { data: Buffer.alloc(2 ** 20, "wirebeat") }],
};
