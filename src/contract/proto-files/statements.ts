import { create, type DescMessage } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import type { Draft, Holder, OptionStatement, Place } from "./draft.js";
import { fail, type Token, Tokens } from "./tokens.js";

export interface Range {
  readonly start: number;
  /** Inclusive. */
  readonly end: number | "max";
  readonly at: Token;
}

/** Reads the statements that every kind of declaration shares, and notes them in a draft. */
export class Statements extends Tokens {
  readonly draft: Draft = {
    proto: create(FileDescriptorProtoSchema),
    places: new Map(),
    imports: [],
    options: new Map(),
  };

  get syntax(): string {
    return this.draft.proto.syntax || "proto2";
  }

  /** Notes that `declared` runs from `first` to the token just passed. */
  mark<Declared extends object>(declared: Declared, first: Token): Declared {
    this.draft.places.set(declared, { first, after: this.peek(), last: this.previous });
    return declared;
  }

  /** Reads `{ … }`, in which any `option` statement belongs to `holder`. */
  body(holder: Holder, schema: DescMessage, first: Token, statement: () => void): void {
    this.expect("{");
    this.mark(holder, first);
    this.block(() => this.option(holder, schema) || statement());
    (this.draft.places.get(holder) as Place).last = this.previous;
  }

  /** Reads an `option` statement, if one is next. */
  option(holder: Holder, schema: DescMessage): boolean {
    if (!this.take("option")) return false;
    this.addOptions(holder, schema, [this.#assignment()]);
    this.expect(";");
    return true;
  }

  /** Reads `[a = 1, b = 2]`, if that is next. */
  bracketedOptions(): OptionStatement[] {
    if (!this.take("[")) return [];
    const statements = this.list(() => this.#assignment());
    this.expect("]");
    return statements;
  }

  addOptions(holder: Holder, schema: DescMessage, added: readonly OptionStatement[]): void {
    if (added.length === 0) return;
    const earlier = this.draft.options.get(holder)?.statements ?? [];
    this.draft.options.set(holder, { schema, statements: [...earlier, ...added] });
  }

  ranges(least: number, most: number): Range[] {
    return this.list(() => {
      const at = this.peek();
      const start = this.integer("a number", least, most);
      if (!this.take("to")) return { start, end: start, at };
      return { start, end: this.take("max") ? "max" : this.integer("the end of this range", start, most), at };
    });
  }

  /** Reads what follows `reserved`. Names are added to `names`, and numbers are returned. */
  reserved(names: string[], least: number, most: number): Range[] {
    const { kind } = this.peek();
    const ranges = kind === "word" || kind === "string" ? [] : this.ranges(least, most);
    if (ranges.length === 0) {
      this.list(() => {
        const name = this.syntax === "editions" ? this.word("a name without quotes") : this.string("a name");
        if (names.includes(name)) fail(this.previous, `the name ${name} is reserved twice`);
        names.push(name);
      });
    }
    this.expect(";");
    return ranges;
  }

  #assignment(): OptionStatement {
    const at = this.peek();
    const name: { text: string; extension: boolean }[] = [];
    do {
      const extension = this.take("(");
      name.push({ extension, text: extension ? this.name("an option's name") : this.word("an option's name") });
      if (extension) this.expect(")");
    } while (this.take("."));
    this.expect("=");
    return { at, name, value: this.#value() };
  }

  #value(): Token[] {
    const first = this.peek();
    if (first.text !== "{") return this.literal();
    const tokens = [this.next()];
    for (let depth = 1; depth > 0; ) {
      const token = this.next();
      if (token.kind === "end") fail(first, 'this "{" is never closed');
      if (token.text === "{") depth++;
      if (token.text === "}") depth--;
      tokens.push(token);
    }
    return tokens;
  }
}
