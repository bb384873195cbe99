import { hasStrayBytes, sourceBytes } from "./source-text.js";

export interface Token {
  readonly kind: "word" | "number" | "string" | "symbol" | "end";
  readonly text: string;
  /** The path of its file, as it is shown in errors. */
  readonly path: string;
  /** From 0, as is the column. */
  readonly line: number;
  readonly column: number;
  /** The space and comments between the previous token and this one. */
  readonly gap: string;
  readonly startsFile: boolean;
}

function located({ path, line, column }: Token, problem: string): string {
  return `${path}:${line + 1}:${column + 1}: ${problem}`;
}

export function fail(at: Token, problem: string): never {
  throw new Error(located(at, problem));
}

/** For what is probably a mistake, but need not keep the file from being used. */
export function warn(at: Token, problem: string): void {
  process.emitWarning(located(at, problem), "ProtoWarning");
}

const GAP = /\s+|\/\/[^\n]*|\/\*[\s\S]*?\*\//y;
const TOKEN =
  /([A-Za-z_]\w*)|(0[xX]\w*|\.?\d(?:[eE][+-]|[\w.])*)|("(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')|[-+=;:,.(){}[\]<>]|\/(?!\*)/y;
const INTEGER = /^(0[xX][\da-fA-F]+|0[0-7]*|[1-9]\d*)$/;
const ESCAPE =
  /\\(?:([0-7]{1,3})|[xX]([\da-fA-F]{1,2})|((?:u|U0000)[dD][89abAB][\da-fA-F]{2}\\u[dD][c-fC-F][\da-fA-F]{2}|u[\da-fA-F]{4}|U00[01][\da-fA-F]{5})|(.))|[^\\]+/g;
const SIMPLE_ESCAPES = new Map([..."abfnrtv\\'\"?"].map((letter, at) => [letter, "\x07\b\f\n\r\t\v\\'\"?"[at]]));
/** A .proto file that is nested deeper is rejected. */
const MAX_DEPTH = 100;

export function integerOf({ text }: Token): bigint | undefined {
  return INTEGER.test(text) ? BigInt(text.replace(/^0(?=\d)/, "0o")) : undefined;
}

/** The bytes of string literals that follow one another. */
export function bytesOf(literals: readonly Token[]): Buffer {
  const [first, second] = literals;
  if (first && !second && !first.text.includes("\\")) return sourceBytes(first.text.slice(1, -1));
  const parts = literals.flatMap((token) =>
    [...token.text.slice(1, -1).matchAll(ESCAPE)].map(([whole, octal, hex, unicode, letter]) => {
      if (octal ?? hex) return Buffer.of(Number.parseInt(octal ?? hex ?? "", octal ? 8 : 16));
      if (unicode) return characterOf(unicode);
      if (letter === undefined) return sourceBytes(whole);
      return Buffer.from(
        SIMPLE_ESCAPES.get(letter) ?? fail(token, `${whole} is not an escape; write \\\\ for a backslash`),
      );
    }),
  );
  return Buffer.concat(parts);
}

/** As protoc has it, half of a surrogate pair takes three bytes, and an escape beyond Unicode stays as text. */
function characterOf(escapes: string): Buffer {
  const points = escapes.split("\\").map((each) => Number.parseInt(each.slice(1), 16));
  const [point = 0] = points;
  if (point > 0x10ffff) return Buffer.from(`\\U${escapes.slice(1).toLowerCase()}`);
  const text = String.fromCodePoint(...points);
  return text.isWellFormed() ? Buffer.from(text) : Buffer.of(0xed, 0x80 | ((point >> 6) & 0x3f), 0x80 | (point & 0x3f));
}

/** The last token is of the kind "end". */
export function tokenize(path: string, source: string): Token[] {
  const all: Token[] = [];
  let [offset, line, lineStart] = [0, 0, 0];
  for (;;) {
    const start = offset;
    for (GAP.lastIndex = offset; GAP.test(source); ) offset = GAP.lastIndex;
    const gap = source.slice(start, offset).toWellFormed();
    for (let at = gap.indexOf("\n"); at >= 0; at = gap.indexOf("\n", at + 1)) {
      line++;
      lineStart = start + at + 1;
    }
    TOKEN.lastIndex = offset;
    const match = TOKEN.exec(source);
    const kind = !match ? "end" : match[1] ? "word" : match[2] ? "number" : match[3] ? "string" : "symbol";
    const text = match?.[0] ?? "";
    const token: Token = { kind, text, path, line, column: offset - lineStart, gap, startsFile: start === 0 };
    all.push(token);
    if (offset === source.length) return all;
    if (!match) fail(token, whyNoToken(source.slice(offset, offset + 2).toWellFormed()));
    if (hasStrayBytes(text)) warn(token, "this is not UTF-8; save the file as UTF-8");
    offset += text.length;
  }
}

/** Reads tokens, one at a time. */
export class Tokens {
  readonly #all: readonly Token[];
  #at = 0;
  #depth = 0;

  constructor(all: readonly Token[]) {
    this.#all = all;
  }

  get previous(): Token {
    return this.peek(-1);
  }

  peek(ahead = 0): Token {
    return this.#all[Math.min(this.#at + ahead, this.#all.length - 1)] as Token;
  }

  next(): Token {
    this.#at++;
    return this.previous;
  }

  /** Passes the next token if it is `text`. */
  take(text: string): boolean {
    if (this.peek().text !== text) return false;
    this.#at++;
    return true;
  }

  expect(text: string): void {
    if (this.take(text)) return;
    // What is missing from the end of a line is looked for there, and not at the next statement.
    if (text === ";" && this.previous.line < this.peek().line) {
      fail(this.previous, `expected ";" after ${JSON.stringify(this.previous.text)}`);
    }
    this.unexpected(`"${text}"`);
  }

  unexpected(wanted: string): never {
    const found = this.peek();
    fail(
      found,
      `expected ${wanted}, found ${found.kind === "end" ? "the end of the file" : JSON.stringify(found.text)}`,
    );
  }

  word(what: string): string {
    return this.peek().kind === "word" ? this.next().text : this.unexpected(what);
  }

  /** Words joined by dots, perhaps with one in front. */
  name(what: string): string {
    let name = (this.take(".") ? "." : "") + this.word(what);
    while (this.take(".")) name += `.${this.word(what)}`;
    return name;
  }

  strings(what: string): Token[] {
    const literals: Token[] = [];
    while (this.peek().kind === "string") literals.push(this.next());
    return literals.length > 0 ? literals : this.unexpected(`${what} in quotes`);
  }

  string(what: string): string {
    return bytesOf(this.strings(what)).toString();
  }

  integer(what: string, least: number, most: number): number {
    const sign = this.take("-") ? -1n : 1n;
    const value = Number(sign * (integerOf(this.peek()) ?? this.unexpected(what)));
    const token = this.next();
    return value >= least && value <= most ? value : fail(token, `${what} goes from ${least} to ${most}, not ${value}`);
  }

  /** Strings, or a number or a word that may have a minus before it. */
  literal(): Token[] {
    if (this.peek().kind === "string") return this.strings("a value");
    const sign = this.take("-") ? [this.previous] : [];
    if (this.peek().kind !== "word" && this.peek().kind !== "number") this.unexpected("a value");
    return [...sign, this.next()];
  }

  list<Item>(item: () => Item): Item[] {
    const items = [item()];
    while (this.take(",")) items.push(item());
    return items;
  }

  /** Reads statements up to the brace that closes the one just passed. */
  block(statement: () => void): void {
    this.within("}", () => this.take(";") || statement());
  }

  /** Reads items up to `close`, which ends what the token just passed began. */
  within(close: string, item: () => void): void {
    const open = this.previous;
    if (++this.#depth > MAX_DEPTH) fail(open, `this is nested more than ${MAX_DEPTH} deep`);
    while (!this.take(close)) {
      if (this.peek().kind === "end") fail(open, `this "${open.text}" is never closed`);
      item();
    }
    this.#depth--;
  }
}

function whyNoToken(start: string): string {
  if (start === "/*") return "this comment is never closed";
  if (/^["']/.test(start)) return "this string is not closed on its line";
  return `unexpected character ${JSON.stringify([...start][0])}`;
}
