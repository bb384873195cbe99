// Small .proto files from the corners of the language. About half of them have a mistake.

const words = (text: string) => text.trim().split(/\s+/);
const lines = (text: string) => text.trim().split(/\s*\n\s*/);

const OPTION_HOLDERS = words("File Message Field Oneof Enum EnumValue Service Method ExtensionRange");
const INTEGER_TYPES = words("int32 int64 uint32 uint64 sint32 sint64 fixed32 fixed64 sfixed32 sfixed64");
const SCALAR_TYPES = [...INTEGER_TYPES, ...words("float double bool string bytes")];
const MEMBERS = [...SCALAR_TYPES, "Mode", "Open"].map((type) => [`a_${type.toLowerCase()}`, type]);

/** What the cases import. */
export const IMPORTS = {
  "open.proto": `syntax = "proto3"; package o; enum Open { ZERO = 0; ONE = 1; }
    message Three { int32 n = 1; string s = 2; repeated int32 ns = 3; Open e = 4; optional int32 p = 5; double d = 6; }`,
  "rules.proto": `syntax = "proto2"; package o;
    import "google/protobuf/descriptor.proto"; import "google/protobuf/any.proto"; import public "open.proto";
    enum Mode { SLOW = 1; FAST = -2; inf = 3; true = 4; }
    message Both { required int32 i = 1; required int32 j = 2; optional Both more = 3; }
    message Rule {
      ${MEMBERS.map(([name, type], at) => `optional ${type} ${name} = ${at + 1};`).join(" ")}
      repeated int32 ns = 20; repeated double ds = 21 [packed = true]; repeated Rule rules = 22; optional Rule rule = 23;
      map<string, int32> limits = 24; optional group Extra = 25 { optional bool on = 1; } optional Both both = 26;
      oneof one { int32 left = 27; Rule right = 28; } optional google.protobuf.Any any = 29; optional Three three = 30;
      optional int32 only_files = 31 [targets = TARGET_TYPE_FILE]; reserved "gone"; extensions 100 to 199;
    }
    extend Rule { optional string note = 100; repeated Rule notes = 101; }
    ${OPTION_HOLDERS.map(
      (holder) => `message On${holder} { extend google.protobuf.${holder}Options {
        ${MEMBERS.map(([name, type], at) => `optional ${type} ${name} = ${5001 + at};`).join(" ")}
        optional Rule rule = 5100; repeated Rule rules = 5101; optional Both both = 5102; repeated int32 ns = 5103;
        optional group Extra = 5104 { optional bool on = 1; } optional Three three = 5105;
        repeated sint32 packed = 5106 [packed = true];
      } }`,
    ).join("\n")}`,
  "far.proto": `syntax = "proto2"; package a.b; message Far { message In {} extensions 1 to 9; } enum Shut { S = 1; }`,
  "middle.proto": `syntax = "proto3"; package a.c; import "far.proto"; message Middle {}`,
  "relay.proto": `syntax = "proto3"; package b; import public "far.proto"; message M {}`,
  "hidden.proto": `edition = "2024"; package h; message Top { message In {} export enum Out { O = 0; } } local message Own {}`,
};

const INTEGERS = words(`0 1 -1 -0 7 017 0x10 0XfF -0x10 00 2147483647 2147483648 -2147483648 -2147483649 4294967295
  4294967296 9223372036854775807 9223372036854775808 -9223372036854775808 -9223372036854775809 18446744073709551615
  18446744073709551616 0xFFFFFFFFFFFFFFFF 0x10000000000000000 9007199254740993 16777217`);
const FLOATS =
  words(`1.5 -1.5 .5 5. 1e3 1E+3 1e-7 1.e2 -0.0 0.1 1e39 3.4028235e38 3.4028236e38 1e400 1e-400 1e-45 5e-324
  123456789.125 1e15 1e21 100000 0.00001 inf -inf nan -nan infinity -Infinity INF NaN 1f 1.5F 0e0`);
const NOT_NUMBERS = words("08 0x 0xG 1e 1.2.3 1_000 +1 --1 01.5 0x1.8 1a 0b1 1e+ - 1..");
const NAMES = words("true false True False t f TRUE SLOW FAST ZERO ONE slow -SLOW o.SLOW inf max");
const PIECES = [
  ...words(
    String.raw`a é 😀 \n \a\b\f\r\t\v \\ \' \" \? \0 \7 \101 \1011 \377 \400 \x4 \x41 \x414 \X41 \xff \xc3\xa9 \u00e9 \ufffd
    \U0001F600 \ud83d\ude00 \ud83d \ude00 \ud83d\u0041 \u0041\ude00 \U0000d83d\ude00 \U00110000 \U00200000 \xef\xbb\xbf // /* # \8 \x \u12 \q`,
  ),
  ...["", " ", "\t", "\ufffd", "\ufeff", "\u2028", "\x7f", "\x01"],
];
const COMMENTS = [
  ...["// a\n", "//\n", "/// b\n", "// é \ufffd\n", "/* c */", "/**/", "/** d\n * e\n   f\n */", "/* g\n\n*/", "/***/"],
  ...["\n", "\n", "\n\n", " ", "\t", "\f", "\v", "// h\n// i\n", "/* // */", "// /* \n"],
];
const FEATURES = words(`field_presence=EXPLICIT field_presence=IMPLICIT field_presence=LEGACY_REQUIRED enum_type=OPEN
  enum_type=CLOSED repeated_field_encoding=PACKED repeated_field_encoding=EXPANDED utf8_validation=NONE
  utf8_validation=VERIFY message_encoding=DELIMITED message_encoding=LENGTH_PREFIXED json_format=ALLOW
  json_format=LEGACY_BEST_EFFORT field_presence=FIELD_PRESENCE_UNKNOWN enforce_naming_style=STYLE_LEGACY
  default_symbol_visibility=LOCAL_ALL (pb.cpp).string_type=VIEW`);
const STANDARD_OPTIONS = lines(`deprecated = true
  deprecated = True
  deprecated = 1
  java_package = "a" 'b'
  optimize_for = CODE_SIZE
  optimize_for = 2
  packed = true
  packed = false
  lazy = true
  jstype = JS_STRING
  ctype = CORD
  json_name = "x y"
  json_name = ""
  json_name = "[x]"
  allow_alias = true
  allow_alias = false
  idempotency_level = IDEMPOTENT
  map_entry = false
  targets = TARGET_TYPE_FILE
  edition_defaults = { edition: EDITION_2023 value: "x" }
  feature_support.edition_introduced = EDITION_2023
  (deprecated) = true
  (google.protobuf.FieldOptions.deprecated) = true
  uninterpreted_option = {}`);
const KEYWORDS = words(`message enum option optional repeated required group map oneof stream returns rpc service extend
  extensions reserved to max import package syntax edition export local public weak true inf string int32 _ __proto__ constructor`);
const HEADS = ['syntax = "proto2";', 'syntax = "proto3";', 'edition = "2023";', 'edition = "2024";'];

/** Each kind of case, as a function that makes another one. `random` gives numbers from 0 up to 1. */
export function caseMakers(random: () => number): Record<string, () => string> {
  const pick = <Item>(items: readonly Item[]) => items[Math.floor(random() * items.length)];
  const either = (...makers: (() => string)[]) => pick(makers)();
  const maybe = (text: string, chance = 0.5) => (random() < chance ? text : "");
  const some = (most: number, make: (at: number) => string, between = " ") =>
    Array.from({ length: 1 + Math.floor(random() * most) }, (_, at) => make(at)).join(between);
  const labelIn = (head: string) => (head.includes("proto2") ? "optional" : "");

  const string = () =>
    some(2, () => {
      const quote = pick(['"', "'"]);
      return quote + some(2, () => pick(PIECES), "") + quote;
    });
  const anyLiteral = () => (random() < 0.1 ? string() : pick(pick([INTEGERS, FLOATS, NAMES, NOT_NUMBERS])));
  function literal(type: string) {
    if (random() < 0.15) return anyLiteral();
    if (type === "string" || type === "bytes") return string();
    if (type === "float" || type === "double") return pick(pick([INTEGERS, FLOATS]));
    return pick(INTEGER_TYPES.includes(type) ? INTEGERS : [...NAMES, "0", "1", "-2", "2", "0x1"]);
  }
  function member() {
    const [name, type] = pick(pick([MEMBERS, MEMBERS.slice(INTEGER_TYPES.length)]));
    return [name, literal(type)];
  }

  function aggregate(depth = 0, [open, close] = depth ? pick(["{}", "{}", "<>"]) : "{}") {
    const inner = () => (depth < 2 ? aggregate(depth + 1) : "{}");
    const entry = () =>
      either(
        () => member().join(": "),
        () => member().join(": "),
        () => `${pick(words("rule rules right [o.notes]"))}${maybe(":")} ${inner()}`,
        () => `rules${maybe(":")} [${maybe(some(2, inner, ", "), 0.8)}]`,
        () =>
          `${pick(words("ns ds a_int32"))}${maybe(":", 0.9)} [${maybe(
            some(3, () => pick(["1", "-2", "0x3"]), ","),
            0.8,
          )}${maybe(",", 0.1)}]`,
        () => `[${pick(words("o.note note o.note .o.note o.Rule.note o.nope o.OnFile.ns"))}]: "n"`,
        () =>
          `any { [${pick(words("type.googleapis.com type.googleapis.com type.googleprod.com example.com a/b"))}/${pick(words("o.Three o.Three o.Both Three"))}] ${pick(["{ n: 1 }", ": <>"])} }`,
        () =>
          `three { ${some(2, () => pick(["n: 0", "n: 1", 's: ""', `s: ${string()}`, "ns: 1", "e: 7", "e: ZERO", "p: 0", "d: -0"]))} }`,
        () =>
          pick(
            lines(`limits { key: "k" value: 1 }
              limits: [{ key: "k" }, { value: 2 }, { key: "k" value: 3 }]
              Extra { on: true }
              extra { on: t }
              EXTRA {}
              both { i: 1 j: 2 }
              both { i: 1 }
              left: 1
              ns: - 1
              ns 1
              gone: 1
              gone { x: [1, "a"] y <> }
              nope: 1
              20: 1
              only_files: 1
              rule: 1
              any { type_url: "x/o.Three" value: "" }`),
          ),
      );
    return `${open} ${maybe(
      some(depth ? 2 : 3, () => entry() + pick(["", "", "", ",", ";", " // c\n", " /* c */"])),
      0.95,
    )} ${close}`;
  }

  /** A file with the options on a declaration of the kind. */
  function holding(holder: string, options: string[], head = HEADS[0], field = `${labelIn(head)} int32`) {
    const on = (kind: string) => (kind === holder ? options.map((each) => `option ${each};`).join("\n") : "");
    const after = (kind: string) => (kind === holder ? `[${options.join(", ")}]` : "");
    return `${head} package o.user; import "rules.proto"; ${on("File")}
      message M { ${on("Message")} ${field} f = 1 ${after("Field")}; oneof c { ${on("Oneof")} int32 g = 2; }
        ${holder === "ExtensionRange" ? `extensions 10, 20 to 30 ${after(holder)};` : ""} }
      enum E { ${on("Enum")} V = 0 ${after("EnumValue")}; }
      service S { ${on("Service")} rpc R(M) returns (M) { ${on("Method")} } }`;
  }
  function custom(make: (name: (option: string) => string) => string[]) {
    const holder = pick(OPTION_HOLDERS);
    return holding(
      holder,
      make((option) => `(${pick(["", "o.", ".o."])}On${holder}.${option})`),
    );
  }

  const number = () =>
    pick(pick([words("1 2 3 4 5 010 0x9"), words("1 2 0 -1 18999 19000 19999 536870911 536870912 2147483647")]));
  const range = () => number() + maybe(` to ${pick([number(), "max", "20"])}`);

  return {
    literals: () =>
      custom((name) => {
        const [option, value] = member();
        return [`${name(option)} = ${value}`];
      }),
    aggregates: () => custom((name) => [`${name(pick(["rule", "rules"]))} = ${aggregate()}`]),
    "options in parts": () =>
      custom((name) => {
        const [option, parts] = pick([
          [
            "both",
            [
              ".i = 1",
              ".j = 2",
              ".i = 1",
              ".j = 2",
              ".i = 1",
              ".j = 2",
              ".more.i = 3",
              " = { i: 1 j: 2 }",
              " = { i: 1 }",
            ],
          ],
          [
            "rule",
            [
              ".ns = 1",
              ".ds = 0x10",
              ".rule.left = 1",
              ".left = 1",
              ".right.left = 2",
              ".(note) = 'n'",
              ".(o.notes) = {}",
            ],
          ],
          [
            "rule",
            [
              " = { left: 1 }",
              " = { rule { ns: 1 } }",
              ".rule = {}",
              ".rule.ns = 2",
              ".left = 2",
              ".extra.on = true",
              ".Extra.on = true",
            ],
          ],
          [
            "rule",
            [
              ".rules.left = 1",
              ".limits = { key: 'k' }",
              ".left.x = 1",
              " = 1",
              ".only_files = 1",
              ".(Rule.left) = 1",
              ".ns = [1]",
            ],
          ],
          ["three", [".n = 0", ".n = 1", " = { n: 0 }", ".e = ONE", ".ns = 1", `.s = ${string()}`]],
          [pick(["ns", "packed", "a_int32"]), [" = 1", " = -2", " = {}"]],
          ["extra", [".on = true", " = { on: false }", " = {}"]],
        ] as [string, string[]][]);
        return some(3, () => name(option) + pick(parts), "\n").split("\n");
      }),
    "standard options": () => {
      const head = pick(HEADS);
      const field = pick([`${labelIn(head)} ${pick(["int64", "string", "M"])}`, "repeated int32", "map<int32, M>"]);
      const option = pick(STANDARD_OPTIONS);
      const fitting = /^(java|opt)/.test(option)
        ? "File"
        : /^all/.test(option)
          ? "Enum"
          : /^idem/.test(option)
            ? "Method"
            : "Field";
      return holding(random() < 0.7 ? fitting : pick(OPTION_HOLDERS), [option], head, field);
    },
    defaults: () => {
      const head = pick([HEADS[0], HEADS[0], HEADS[0], ...HEADS]);
      const type = pick(pick([SCALAR_TYPES, words("float double string bytes o.Mode o.Open M")]));
      return holding(
        "Field",
        [`default = ${literal(type)}`],
        head,
        `${maybe("repeated", 0.03) || labelIn(head)} ${type}`,
      );
    },
    features: () => {
      const head = pick([...HEADS.slice(1), ...HEADS.slice(2)]);
      const feature = () =>
        either(
          () => `features.${pick(FEATURES)}`,
          () => `features = { ${pick(FEATURES.slice(0, -1)).replace("=", ":")} }`,
        );
      const on = (chance: number) => maybe(`option ${feature()};`, chance);
      const type = pick([
        ...words("int32 string bytes M E"),
        "repeated int32",
        "repeated string",
        "repeated M",
        "map<string, M>",
        "map<int32, E>",
      ]);
      const field = `${type} f = 1 ${maybe(`[${pick([feature(), feature(), feature(), "default = 1"])}]`, 0.7)};`;
      return `${head} import "google/protobuf/cpp_features.proto"; ${on(0.5)}
        message M { ${on(0.1)} ${pick([field, field, `oneof c { ${field} }`, `extensions 1; extend M { ${field} }`])} }
        enum E { ${on(0.1)} V = ${pick([0, 0, 0, 1])}; }`;
    },
    "numbers and reserved": () => {
      const head = pick(HEADS);
      const name = () =>
        pick(head.startsWith("edition") ? words('f0 g V1 "g"') : words(`"f0" "g" 'V1' "a-b" "" "f"'1' g`));
      const reserved = () => `reserved ${some(2, pick([range, name]), ", ")};`;
      return either(
        () =>
          `${head} message M { ${some(3, (at) =>
            either(
              reserved,
              () => `${labelIn(head)} int32 f${at} = ${number()};`,
              () => `extensions ${range()};`,
            ),
          )} }`,
        () =>
          `${head} enum E { ${maybe("option allow_alias = true;", 0.2)} ${maybe("Z = 0;", 0.8)} ${some(3, (at) => either(reserved, () => `V${at} = ${number()};`))} }`,
      );
    },
    "extensions and groups": () => {
      const head = pick([HEADS[0], HEADS[0], ...HEADS]);
      const label = () => pick([labelIn(head), labelIn(head), labelIn(head), "optional", "repeated", "required", ""]);
      const field = (at: number) =>
        either(
          () =>
            `${label()} ${pick(words("int32 M M a.b.Shut map<int32,M>"))} x${at} = ${pick([at + 1, at + 1, number()])} ${maybe(`[json_name = "${pick(["x0", "y"])}"]`, 0.1)};`,
          () =>
            `${label()} group ${pick(words("G G_h Gh g X0"))} = ${at + 1} ${maybe("[deprecated = true]", 0.2)} { ${maybe(`${label()} int32 y = 1;`)} }`,
        );
      const set = "option message_set_wire_format = true;";
      return `${head} import "far.proto"; import "google/protobuf/descriptor.proto"; ${either(
        () =>
          `message M {} extend ${pick(words("a.b.Far a.b.Far M a.b.Shut google.protobuf.FileOptions"))} { ${maybe(some(2, field), 0.9)} ${maybe(";", 0.1)} }`,
        () =>
          `message M { ${pick([some(2, field), `oneof c { ${some(2, field)} ${maybe(";", 0.2)} }`, `extend a.b.Far { ${field(0)} }`])} }`,
        () =>
          `message M { ${pick([`${set} extensions 1 to max;`, `extensions 1 to max; ${set}`, `${set} ${field(0)}`])} } ${maybe(`extend M { ${field(0)} }`)}`,
      )}`;
    },
    names: () => {
      const head = pick(HEADS);
      const type = () =>
        maybe(".", 0.15) +
        pick(
          words(
            "M M N M.N N.M a.M b.M a.b.M Far b.Far a.b.Far Far.In c.Middle E M.E V S f a h.Top h.Top.In h.Top.Out h.Own",
          ),
        );
      const imports = ["far", "middle", "relay", "hidden"].map((name) =>
        maybe(`import ${maybe(pick(["public", "weak", "option"]), 0.15)} "${name}.proto";`),
      );
      const place = pick([0, 0, 1, 2]);
      return `${head} ${maybe(`package ${pick(words("a a.b a.c a.b.a b a.M"))};`, 0.9)} ${imports.join(" ")}
        message M { ${maybe("message N { message M {} }")} ${maybe(pick(["message a {}", "enum b { W = 0; }", "enum E { V = 0; }"]))}
          ${place === 0 ? `${labelIn(head)} ${type()} ${pick(words("f f N M a"))} = 1;` : place === 1 ? `map<string, ${type()}> f = 1;` : ""} }
        ${maybe("message N {}")} enum E { V = 0; } ${place === 2 ? `service S { rpc ${pick(words("R M N"))}(${type()}) returns (M); }` : ""}`;
    },
    "names that clash": () => {
      const head = pick(HEADS.slice(0, 3));
      const name = () => pick(words("a_b aB AB a__b _a_b a_b_ ab a_1 a1 _ab X_ab ABEntry"));
      const lenient = maybe(
        `option ${head.startsWith("edition") ? "features.json_format = LEGACY_BEST_EFFORT" : "deprecated_legacy_json_field_conflicts = true"};`,
        0.25,
      );
      const field = (at: number) =>
        `${pick([`${labelIn(head)} int32`, "optional int32", "map<int32, int32>"])} ${name()} = ${at + 1} ${maybe(`[json_name = "${name()}"]`, 0.3)};`;
      return either(
        () => `${head} message M { ${lenient} ${some(3, field)} ${maybe(`message ${name()} {}`, 0.2)} }`,
        () => `${head} message M { ${lenient} message N { ${some(3, field)} } }`,
        () => `${head} enum Ab { ${lenient} ${some(3, (at) => `${pick(words("X x AB_X ABX Y AB_Y X_"))} = ${at};`)} }`,
      );
    },
    keywords: () => {
      const head = pick(HEADS.slice(0, 3));
      const [word, label] = [pick(KEYWORDS), labelIn(head)];
      return `${head} ${pick([
        `message ${word} {} message M { ${label} ${word} ${pick(KEYWORDS)} = 1; }`,
        `package ${word}; message M { ${label} ${word}.M f = 1; }`,
        `message ${word} {} message M { oneof ${pick(KEYWORDS)} { ${word} f = 1; } }`,
        `message ${word} {} message M { map<string, ${word}> f = 1; }`,
        `message ${word} {} service S { rpc ${pick(KEYWORDS)}(${maybe("stream")} ${word}) returns (.${word}); }`,
        `enum E { ${word} = 0; }`,
      ])}`;
    },
    comments: () => {
      const text = `syntax = "proto2" ; package p ; message M { optional int32 f = 1 ; map < int32 , M > m = 2 ;
        oneof c { int32 h = 3 ; } optional group G = 4 { } extensions 9 ; } extend M { optional int32 x = 9 ; }
        enum E { V = 0 ; W = 1 ; } service S { rpc A ( M ) returns ( M ) ; rpc B ( M ) returns ( M ) { } }`;
      const gap = (chance: number) =>
        maybe(
          some(3, () => pick(COMMENTS), ""),
          chance,
        ) || " ";
      const written =
        gap(0.5) +
        words(text)
          .map((token) => token + gap(/[;{}]/.test(token) ? 0.3 : 0.02))
          .join("");
      return written + maybe(pick(["/* /* */", "/*/", "// end", "\u00a0", "\x01", "# a"]), 0.1);
    },
  };
}

const OPTIONS = 'import "google/protobuf/descriptor.proto"; import "rules.proto";';

/** Files that protoc takes, and that the makers would seldom or never make. */
export const RARE_CASES = [
  "",
  "/* c */ message M {}",
  "/* c */\nmessage M {}",
  "\n/* c */ message M {}",
  `${OPTIONS} option (o.OnFile.both).i = 1; option (o.OnFile.both).j = 2;`,
  `${OPTIONS} option (o.OnFile.rule) = { a_double: - inf a_float: 16777217 ds: [-0, 1e400, 18446744073709551616] };`,
  `${OPTIONS} option (o.OnFile.rule).left = 1; option (o.OnFile.rule).right.left = 2;`,
  `${OPTIONS} message Own { optional int32 n = 1; } extend google.protobuf.FileOptions { optional Own own = 9000; }
    option (own).(Own.n) = 1;`,
  `${OPTIONS} message Set { option message_set_wire_format = true; extensions 4 to max; }
    message Item { extend Set { optional Item item = 2000000000; } optional int32 n = 1; }`,
  `${OPTIONS} message M { extensions 1 to 5 [declaration = { number: 1 full_name: ".x" type: "int32" }]; }
    extend M { optional int32 x = 1; }`,
  `${OPTIONS} message M { extensions 19000 to 19999; reserved 536870912 to 2147483646; }`,
  `syntax = "proto3"; ${OPTIONS} extend google.protobuf.FileOptions { optional int32 a = 9000; int32 b = 9001; repeated int32 c = 9002; }
    option (a) = 0; option (b) = 0; option (c) = 1; option (c) = 2;`,
  `edition = "2023"; import "google/protobuf/cpp_features.proto";
    option features = { enum_type: CLOSED [pb.cpp] { string_type: VIEW } }; enum E { ONE = 1; }`,
  `edition = "2023"; ${OPTIONS} message Out { message In { int32 n = 1; } In in = 1 [features.message_encoding = DELIMITED]; }
    extend google.protobuf.FileOptions { Out out = 9000 [features.message_encoding = DELIMITED]; } option (out) = { In { n: 1 } };`,
  `edition = "2024"; import option "rules.proto"; option (o.OnFile.a_int32) = 1;`,
  `syntax = "pro" 'to3'; import "op" "en.proto"; ; enum E { ; V = 0; ; } service S { ; rpc R(o.Three) returns (o.Three) { ; } }`,
];
