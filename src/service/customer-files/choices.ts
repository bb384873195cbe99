import { COLUMNS } from "./columns.js";
import { type Field, simplify } from "./header-names.js";

/** What one `--column` says. */
export interface Choice {
  readonly name: string;
  readonly field: Field | "ignore";
}

const FIELDS = [...COLUMNS, "full_name", "ignore"] as const;

export function parseChoices(texts: readonly string[]): Choice[] {
  const choices: Choice[] = [];
  for (const text of texts) {
    const [, name = "", target = ""] = /^(.*)=(.*)$/s.exec(text) ?? [];
    const field = FIELDS.find((each) => simplify(each) === (/^\s*-?\s*$/.test(target) ? "ignore" : simplify(target)));
    if (!name.trim() || !field)
      throw new Error(
        `--column takes "Their header=our_column", with one of ${FIELDS.join(", ")}; not ${JSON.stringify(text)}`,
      );
    if (choices.some((each) => each.name === name.trim()))
      throw new Error(`--column names ${JSON.stringify(name.trim())} twice`);
    if (field !== "ignore" && choices.some((each) => each.field === field))
      throw new Error(`--column gives ${field} two columns; choose one`);
    choices.push({ name: name.trim(), field });
  }
  return choices;
}

/** The positions that a choice speaks of: those with exactly its name, or else with that name in another spelling. */
export function chosenBy({ name }: Choice, names: readonly string[]): number[] {
  const where = (test: (each: string) => boolean): number[] => names.flatMap((each, at) => (test(each) ? [at] : []));
  const exact = where((each) => each.trim() === name);
  return exact.length > 0 || !simplify(name) ? exact : where((each) => simplify(each) === simplify(name));
}
