// Decoding a message and encoding it again, in this process, beside the other protobuf libraries for JavaScript.
import { loadLibraries } from "../codec/libraries.mjs";
import { SAMPLES } from "../codec/samples.mjs";
import { chosen, columns, interleave, median, ROUNDS, ratio, SECONDS, table, whole } from "../report.mjs";

// A round is the fastest of several short batches, since whatever disturbs a batch can only slow it.
const BATCHES = 10;
const BATCH_MS = (SECONDS * 1000) / 120;

function timeBatch(step, input, count) {
  let result;
  const start = performance.now();
  for (let done = 0; done < count; done++) result = step(input);
  return { ms: performance.now() - start, result };
}

/** Warms a step up. Returns a function that gives its microseconds, and its last result. */
function timer(step, input) {
  let count = 1;
  for (let batch = 0; batch < BATCHES * 2; batch++) {
    const { ms } = timeBatch(step, input, count);
    count = Math.ceil(count * Math.min(BATCH_MS / ms, 8));
  }
  return () => {
    const batches = Array.from({ length: BATCHES }, () => timeBatch(step, input, count));
    return { micros: (Math.min(...batches.map(({ ms }) => ms)) * 1000) / count, result: batches[0].result };
  };
}

function contender(name, { decode, encode }, bytes) {
  const [decoding, encoding] = [timer(decode, bytes), timer(encode, decode(bytes))];
  return () => {
    const [read, written] = [decoding(), encoding()];
    if (!bytes.equals(written.result) || !bytes.equals(encode(read.result))) {
      throw new Error(`${name} did not give back the bytes that it read`);
    }
    return { decode: read.micros, encode: written.micros, both: read.micros + written.micros };
  };
}

/** How many times as fast Wirebeat is as the fastest of the others. */
function lead({ Wirebeat, ...others }) {
  const [[name, best]] = Object.entries(others).sort(([, one], [, other]) => median(one) - median(other));
  return `${ratio(best, Wirebeat)} ${name}`;
}

/** Times each library on some bytes. Returns the first cells of a row, and each round's microseconds by library. */
async function compare(title, codecs, bytes) {
  const names = Object.keys(codecs);
  const contenders = Object.fromEntries(names.map((name) => [name, contender(name, codecs[name], bytes)]));
  const { decode, encode, both } = columns(await interleave(contenders, (measure) => measure(), ROUNDS));
  const times = names.map((name) => `${median(decode[name]).toFixed(2)} + ${median(encode[name]).toFixed(2)}`);
  return { cells: [`${title} (${whole(bytes.length)} B)`, ...times], decode, encode, both };
}

export default async function run() {
  const { binaryCodecs, jsonCodecs } = await loadLibraries();
  const [rows, jsonRows] = [[], []];
  let [names, jsonNames] = [[], []];
  for (const [title, [type, sample]] of chosen(SAMPLES)) {
    const [binary, json] = [binaryCodecs(type), jsonCodecs(type)];
    [names, jsonNames] = [Object.keys(binary), Object.keys(json)];
    const bytes = Buffer.from(binary["ts-proto"].encode(sample));
    const { cells, decode, encode, both } = await compare(title, binary, bytes);
    rows.push([...cells, ratio(both["ts-proto"], both.Wirebeat), ...[both, decode, encode].map(lead)]);

    const asJson = await compare(title, json, json["protobuf-es"].encode(binary["protobuf-es"].decode(bytes)));
    jsonRows.push([
      ...asJson.cells,
      ...jsonNames.slice(1).map((name) => ratio(asJson.both[name], asJson.both.Wirebeat)),
    ]);
  }
  const ratios = ["× ts-proto", "× the best other", "decoding alone", "encoding alone"];
  table("Decoding + encoding, in µs, and how many times as fast Wirebeat is", ["", ...names, ...ratios], rows);
  const jsonRatios = jsonNames.slice(1).map((name) => `× ${name}`);
  table("The same as JSON, where JSON.parse and stringify check nothing", ["", ...jsonNames, ...jsonRatios], jsonRows);
}
