// Requests to the library's routes, most of them valid. They keep clear of the differences that docs/toolkit/rest.md lists.

import fc from "fast-check";

export interface Sent {
  line: string;
  body?: string;
}

const escaped = encodeURIComponent;
const pieces = fc.constantFrom(
  "/",
  ":",
  ":peek",
  "%",
  "%2F",
  "+",
  " ",
  "?",
  "#",
  "&",
  "=",
  "é",
  "😀",
  "a",
  "null",
  "\n",
  '"',
);
const text = fc.oneof(
  fc.string({ unit: pieces, maxLength: 4 }),
  fc.string({ unit: "grapheme", maxLength: 6 }),
  fc.string({ maxLength: 8 }),
);
const rarely = <Value>(usual: fc.Arbitrary<Value>, ...odd: Value[]) =>
  fc.oneof({ arbitrary: usual, weight: 12 }, { arbitrary: fc.constantFrom(...odd), weight: 1 });

/** Clients differ in whether they escape what a segment may hold bare. */
const segment = fc
  .tuple(text, fc.boolean())
  .map(([value, bare]) => (bare ? escaped(value).replace(/%(3A|2B|26|3D)/g, decodeURIComponent) : escaped(value)));
const deepSegment = text.map((value) => escaped(value.replace(/[#$&+,:;=?@[\]]/g, "")));

const int32 = fc.integer().map(String);
const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }).map(String);
const whole = (usual: fc.Arbitrary<string>) =>
  rarely(usual, "", "1.0", "1e3", "x", "007", " 1", "99999999999999999999");
const bool = rarely(fc.constantFrom("true", "false", "1", "0", "T", "f", "True", "FALSE"), "", "yes", "tRUE");
const genre = rarely(fc.constantFrom("GENRE_POETRY", "GENRE_CRIME", "0", "1", "5"), "2", "CRIME", "genre_crime", "");
const real = (usual: fc.Arbitrary<number>) =>
  rarely(usual.map(String), "-0", ".5", "5.", "+1E2", "inf", "1e999", "", "1,5");
const instant = fc
  .tuple(
    fc.date({ min: new Date("0002-01-01"), max: new Date("9998-01-01"), noInvalidDate: true }),
    fc.constantFrom("", ".5", ".000000001", ".123456"),
    fc.constantFrom("Z", "+05:30", "-08:00"),
  )
  .map(([date, fraction, zone]) => date.toISOString().slice(0, 19) + fraction + zone);
const duration = fc
  .tuple(
    fc.constantFrom("", "-", "+"),
    fc.array(
      fc.tuple(fc.nat(500), fc.constantFrom("", ".5", ".125"), fc.constantFrom("h", "m", "s", "ms", "us", "µs")),
      { minLength: 1, maxLength: 3 },
    ),
  )
  .map(([sign, parts]) => sign + parts.flat().join(""));
const base64 = fc
  .tuple(fc.uint8Array({ maxLength: 8 }), fc.boolean())
  .map(([bytes, url]) => [Buffer.from(bytes).toString("base64"), url] as const)
  .map(([standard, url]) => (url ? standard.replaceAll("+", "-").replaceAll("/", "_") : standard));
const mask = fc
  .subarray(["name", "page_count", "pageCount", "line_1", "author.name", "*"])
  .map((paths) => paths.join());
const key = text.filter((each) => !/[[\]\n]/.test(each));
const struct = fc.dictionary(key, fc.oneof(text, fc.integer(), fc.boolean(), fc.constant(null), fc.array(text)), {
  maxKeys: 2,
});

const camel = (name: string) => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
const eitherName = (name: string) => fc.constantFrom(name, camel(name));

function query(parameters: Record<string, fc.Arbitrary<string>>, more: fc.Arbitrary<[string, string]>[] = []) {
  const named = Object.entries(parameters).map(([name, value]) => fc.tuple(eitherName(name), value));
  return fc
    .tuple(fc.array(fc.oneof(...named, ...more), { maxLength: 5 }), fc.constantFrom("+", "%20"))
    .map(([pairs, space]) => pairs.map((pair) => pair.map(escaped).join("=").replaceAll("%20", space)).join("&"));
}

const search = query(
  {
    name: text,
    q: text,
    year: whole(int32),
    max_pages: whole(fc.bigInt({ min: 0n, max: 2n ** 64n - 1n }).map(String)),
    score: real(fc.double()),
    weight: real(fc.float()),
    in_print: bool,
    page_token: rarely(base64, "a b", "!"),
    genre,
    tags: text,
    genres: genre,
    "author.name": text,
    "author.mentor.birth_year": whole(int32),
    "author.known": mask,
    since: rarely(instant, "null", "", "2023-02-30T00:00:00Z", "2023-01-01"),
    within: rarely(duration, "0", "5", "null", "1d", ""),
    read_mask: mask,
    limit: whole(int64),
    extra: rarely(
      struct.map((value) => JSON.stringify(value)),
      "{",
      "[]",
    ),
    city: text,
    branch: whole(int64),
    no_such_field: text,
  },
  [
    fc.tuple(
      key.map((each) => `labels[${each}]`),
      text,
    ),
    fc.tuple(
      int32.map((each) => `flags[${each}]`),
      bool,
    ),
  ],
);

/** Some of these fields, each by either name, and at times null. */
function object(fields: Record<string, fc.Arbitrary<unknown>>) {
  const entries = Object.entries(fields).map(([name, value]) => fc.tuple(eitherName(name), rarely(value, null)));
  return fc
    .uniqueArray(fc.oneof(...entries), { selector: ([name]) => camel(name), maxLength: 5 })
    .map(Object.fromEntries);
}

const author = object({ name: text, birth_year: fc.integer(), mentor: object({ name: text }) });
const bookFields = {
  name: text,
  page_count: rarely<unknown>(fc.oneof(int64, fc.integer()), "x", 1.5),
  tags: fc.array(text, { maxLength: 3 }),
  labels: fc.dictionary(key, text, { maxKeys: 2 }),
  author,
  line_1: text,
  printed_at: instant,
  genre: fc.constantFrom("GENRE_CRIME", 1, 9),
};
const json = (value: fc.Arbitrary<unknown>) =>
  rarely(
    value.map((each) => JSON.stringify(each)),
    "",
    "{",
    "7",
  );
const book = json(object({ ...bookFields, extra: struct, no_such_field: text }));

const sent = (parts: (string | fc.Arbitrary<string>)[], body?: fc.Arbitrary<Sent["body"]>) =>
  fc.record<Sent>({
    line: fc
      .tuple(...parts.map((part) => (typeof part === "string" ? fc.constant(part) : part)))
      .map((all) => all.join("")),
    body: body ?? fc.constant(undefined),
  });

export const REQUESTS: Record<string, fc.Arbitrary<Sent>> = {
  "one segment": sent(["GET /v1/books/", segment, "?", search]),
  "a verb": sent(["GET /v1/books/", segment, ":peek?", search]),
  "several segments": sent(["GET /v1/shelves/", segment, "/books/", segment, "?", search]),
  "any segments": sent(["GET /v1/files", fc.array(deepSegment.map((each) => `/${each}`)).map((all) => all.join(""))]),
  "typed variables": sent(["GET /v1/authors/", segment, "/years/", rarely(int32, "x", "1.5"), "/", genre, "?", search]),
  "a stream": sent(["GET /v1/books:watch?", search]),
  "a whole body": sent(["POST /v1/books?", search], book),
  "a whole body with a variable": sent(["PUT /v1/books/", segment], book),
  "an inferred mask": sent(
    [
      "PATCH /v1/books/",
      segment,
      "?",
      query({ update_mask: mask, dry_run: bool, "book.name": text, x: text, y: text, z: text }),
    ],
    json(object(bookFields)),
  ),
  "a list as the body": sent(
    ["REPORT /v1/books/", segment, "/tags?", query({ tags: text, line_1: text })],
    json(fc.array(text)),
  ),
  "a stream of requests": sent(
    ["POST /v1/books:add"],
    fc
      .array(object({ name: text, tags: bookFields.tags }))
      .map((all) => all.map((each) => JSON.stringify(each)).join("\n")),
  ),
};
