import { type Choice, chosenBy } from "./choices.js";
import type { Cells } from "./columns.js";
import { type Field, isServers, type Meaning, meaningOf } from "./header-names.js";

/** A column that is read. */
export interface Use extends Meaning {
  readonly index: number;
  readonly name: string;
}

/** The rank of a column that `--column` names. */
export const CHOSEN = -1;

type Parts = Partial<Record<Field, string>>;

/** Which of a header's columns become which fields. */
export class Layout {
  readonly names: readonly string[];
  readonly uses: readonly Use[];
  /** Further names and e-mail addresses, the best first. They are read for a row that would otherwise have none. */
  readonly spares: readonly Use[];
  /** The columns that are not read, though nobody asked for that. */
  readonly leftOut: readonly string[];
  /** The choices that name one of its columns. */
  readonly followed: readonly Choice[];
  /** Two columns that have an equal claim to a field. */
  readonly clash: readonly [Use, Use] | undefined;

  constructor(names: readonly string[], choices: readonly Choice[]) {
    const chosen = new Map(choices.flatMap((choice) => chosenBy(choice, names).map((at) => [at, choice] as const)));
    const claims = names.flatMap((name, index): Use[] => {
      const field = chosen.get(index)?.field;
      const meaning = field === "ignore" ? undefined : field ? { field, rank: CHOSEN } : meaningOf(name);
      return meaning ? [{ ...meaning, index, name }] : [];
    });
    const uses: Use[] = [];
    for (const claim of claims.sort((one, other) => one.rank - other.rank)) {
      const rival = uses.find(
        ({ field, address, rank }) => field === claim.field && (address === claim.address || rank === CHOSEN),
      );
      if (!rival) uses.push(claim);
      else if (rival.rank === claim.rank && claim.rank <= 0) this.clash ??= [rival, claim];
    }
    this.names = names;
    this.uses = settleNames(uses).sort((one, other) => one.index - other.index);
    this.followed = [...chosen.values()];
    const settled = this.uses.filter(({ rank }) => rank === CHOSEN).map(({ field }) => roleOf(field));
    this.spares = claims.filter(
      ({ field, index }) =>
        roleOf(field) && !settled.includes(roleOf(field)) && !this.uses.some((use) => use.index === index),
    );
    const read = new Set([...this.uses, ...this.spares].map(({ index }) => index));
    this.leftOut = names.filter((name, at) => name !== "" && !read.has(at) && !chosen.has(at) && !isServers(name));
  }

  /** The required fields that no column gives. */
  get missing(): string[] {
    const has = (...fields: Field[]): boolean => this.uses.some(({ field }) => fields.includes(field));
    return [...(has("first_name", "full_name") ? [] : ["first_name"]), ...(has("email") ? [] : ["email"])];
  }

  cellsOf(record: readonly (string | undefined)[]): Cells {
    const own: Parts = {};
    const addresses: Parts[] = [];
    for (const { index, field, address, rank } of this.uses) {
      const given = record[index];
      if (given === undefined) continue;
      if (address !== undefined) addresses[address] ??= {};
      (addresses[address ?? -1] ?? own)[field] = rank > 0 ? firstOf(given) : given;
    }
    if (this.spares.length > 0) this.#fillIn(own, record);
    if (addresses.length > 0 && !own.street_name && !(own.city && "street_name" in own)) {
      // One address is taken whole, so that a home's street never gets an office's city.
      const given = addresses.filter((parts) => Object.values(parts).some(Boolean));
      const address = given.find((parts) => parts.street_name) ?? given.find((parts) => parts.city) ?? given[0] ?? {};
      for (const [field, value] of Object.entries(address)) own[field as Field] ||= value;
    }
    if (own.full_name === undefined && own.street_line_2 === undefined) return own;
    const { full_name: name, street_line_2: line, ...cells } = own;
    if (line) cells.street_name = cells.street_name ? `${cells.street_name}, ${line}` : line;
    if (name === undefined) return cells;
    // With a comma, it may be "Rosen, Jenny" or "Acme, Inc", so it stays whole.
    const [, first = name, last = ""] = /^([^,]*[^\s,])\s+([^\s,]+)$/.exec(name.slice(0, 1024).trim()) ?? [];
    return { ...cells, first_name: name.length > 1024 ? name : first, last_name: last };
  }

  #fillIn(own: Parts, record: readonly (string | undefined)[]): void {
    const fill = (field: Field): boolean => {
      const spare = this.spares.find((use) => use.field === field && record[use.index]);
      if (spare) own[field] = firstOf(record[spare.index] as string);
      return spare !== undefined;
    };
    if (!own.email) fill("email");
    // A name is taken whole, so that one person's first name never gets another's surname.
    if (own.first_name || own.last_name || own.full_name) return;
    delete own.full_name;
    if (fill("first_name")) fill("last_name");
    else fill("full_name");
  }
}

function roleOf(field: Field): "email" | "name" | undefined {
  return field === "email" ? field : /^(first|last|full)_name$/.test(field) ? "name" : undefined;
}

/** Google puts several values in one cell. */
function firstOf(cell: string): string {
  return cell.split(" ::: ")[0] as string;
}

/** A whole name is split only where no column has its parts. Beside a surname alone, it is the first name. */
function settleNames(uses: Use[]): Use[] {
  const [whole, first, last] = ["full_name", "first_name", "last_name"].map((name) =>
    uses.find(({ field }) => field === name),
  );
  if (whole?.rank === CHOSEN && first?.rank !== CHOSEN) return uses.filter((use) => use !== first && use !== last);
  if (first) return uses.filter((use) => use !== whole);
  return uses.map((use) => (use === whole && last ? { ...use, field: "first_name" } : use));
}
