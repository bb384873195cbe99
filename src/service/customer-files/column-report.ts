import type { Choice } from "./choices.js";
import { CHOSEN, type Layout, type Use } from "./layout.js";

const MAX_NAMES = 50;
// Stripe's cus_…, a UUID, or a number that is too large, perhaps as a spreadsheet rounds it.
const FOREIGN_ID = /^((?=.*[a-z])[\w-]{6,}|'?(\d{11,}|[3-9]\d{9})|'2\d{9}|\d(\.\d+)?e\+[1-9]\d)$/i;

const quoted = (names: Iterable<string>): string => Array.from(names, (name) => JSON.stringify(name)).join(", ");

/** Gathers, as a file is read, what became of its columns. */
export class ColumnReport {
  readonly choices: readonly Choice[];
  readonly #unfollowed: Set<Choice>;
  readonly #uses = new Map<string, Use>();
  readonly #spares = new Set<string>();
  readonly #leftOut = new Set<string>();
  #ids: "none" | "foreign" | "ours" = "none";

  constructor(choices: readonly Choice[]) {
    this.choices = choices;
    this.#unfollowed = new Set(choices);
  }

  sawLayout({ uses, spares, leftOut, followed }: Layout): void {
    for (const use of uses) if (this.#uses.size < MAX_NAMES) this.#uses.set(use.name, use);
    for (const { name } of spares) if (this.#spares.size < MAX_NAMES) this.#spares.add(name);
    for (const name of leftOut) this.leaveOut(name);
    for (const choice of followed) this.#unfollowed.delete(choice);
  }

  leaveOut(name: string): void {
    if (this.#leftOut.size < MAX_NAMES) this.#leftOut.add(name.slice(0, 60));
  }

  sawId(id: string): void {
    if (this.#ids !== "ours") this.#ids = FOREIGN_ID.test(id) ? "foreign" : "ours";
  }

  /** Whether the file is another system's, and every id in it is of a kind that could never be ours. */
  get foreignIds(): boolean {
    const uses = [...this.#uses.values()];
    if (this.#ids !== "foreign" || uses.some(({ field, rank }) => field === "id" && rank === CHOSEN)) return false;
    return this.#leftOut.size > 0 || uses.some(({ name, field }) => name !== field);
  }

  /** Throws if a `--column` named nothing, as that is a slip which would lose a column. */
  checkChoices(): void {
    for (const { name } of this.#unfollowed)
      throw new Error(`--column names ${JSON.stringify(name)}, but the file has no such column`);
  }

  /** Which column became which is told if any has a name that is not ours, or `always`. */
  notes(noun: "columns" | "fields", always: boolean): (string | false)[] {
    const { foreignIds } = this;
    const uses = [...this.#uses.values()];
    const read = uses.filter(({ field }) => !(foreignIds && field === "id"));
    const told = ({ name, field }: Use): string =>
      `${JSON.stringify(name)} → ${field === "full_name" ? "first_name and last_name" : field === "street_line_2" ? "the end of street_name" : field}`;
    return [
      ((always && read.length > 0) || foreignIds || uses.some(({ rank }) => rank !== 0)) &&
        `${noun}: ${read.map(told).join(", ")}`,
      this.#spares.size > 0 && `read only for a row with no other name or e-mail address: ${quoted(this.#spares)}`,
      foreignIds &&
        `${JSON.stringify(uses.find(({ field }) => field === "id")?.name ?? "id")} holds another system's ids, so it was left out and the server chooses new ones`,
      this.#leftOut.size > 0 && `unknown ${noun} were left out: ${quoted(this.#leftOut)}`,
    ];
  }
}
