/** The only way in which a name from a contract enters generated code. */
export const quote: (name: string) => string = JSON.stringify;

let allowed: boolean | undefined;

export function mayGenerateCode(): boolean {
  try {
    allowed ??= Boolean(new Function(""));
  } catch {
    allowed = false;
  }
  return allowed;
}

/** Throws if this process may not compile a codec. */
export function requireCodeGeneration(): void {
  if (!mayGenerateCode()) throw codeGenerationForbidden();
}

export function codeGenerationForbidden(): Error {
  return new Error(
    "REST, and contracts from defineService, loadProto and wirebeat generate, have compiled codecs, and this process " +
      "forbids code generation from strings; run it without --disallow-code-generation-from-strings, or use " +
      "ts-proto's or protobuf-es's code",
  );
}

/** Turns generated text into a function that can see the given values. */
export class Source {
  readonly #names = new Map<unknown, string>();
  readonly #functions: string[] = [];
  readonly #helpers: Readonly<Record<string, unknown>>;

  /** The text may use each helper by its key. */
  constructor(helpers: Readonly<Record<string, unknown>>) {
    this.#helpers = helpers;
  }

  /** The name by which the text can use a value. */
  constant(value: unknown): string {
    const name = this.#names.get(value) ?? `$${this.#names.size}`;
    this.#names.set(value, name);
    return name;
  }

  /** The name by which the text can call a function, which is given as text too. */
  declare(text: string): string {
    const name = `$f${this.#functions.length}`;
    this.#functions.push(`const ${name} = ${text};`);
    return name;
  }

  compile<Made>(text: string): Made {
    requireCodeGeneration();
    const names = [...Object.keys(this.#helpers), ...this.#names.values()];
    // V8 folds a `const` into the optimized code, which it does not do for a parameter.
    const make = new Function(
      "values",
      `"use strict"; const [${names.join()}] = values; ${this.#functions.join("\n")} return (${text});`,
    );
    return make([...Object.values(this.#helpers), ...this.#names.keys()]) as Made;
  }
}
