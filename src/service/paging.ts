import type { FieldChecks } from "./field-checks.js";
import type { Tokens } from "./storage/tokens.js";

const DEFAULT_PAGE_SIZE = 50;
const MAX_PAGE_SIZE = 1000;
// Counted in UTF-16 units, each at most three bytes, so that a page fits the 4 MiB that clients take by default.
const MAX_PAGE_WEIGHT = 1_200_000;

/** One page of a list that is ordered by a key. Going on from the last key stays right while rows come and go. */
export class Page {
  /** The key to go on from, or undefined on the first page. */
  readonly after: string | undefined;
  readonly size: number;
  readonly #tokens: Tokens;
  readonly #scope: string;

  constructor(request: { pageSize: number; pageToken: string }, tokens: Tokens, scope: string, checks: FieldChecks) {
    const { pageSize, pageToken } = request;
    this.size = Math.min(pageSize || DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE);
    this.#tokens = tokens;
    this.#scope = scope;
    this.after = pageToken ? tokens.read(scope, pageToken) : undefined;
    checks.require(pageSize >= 0, "page_size", "must not be negative");
    checks.require(
      !pageToken || this.after !== undefined,
      "page_token",
      "did not come from this list with this filter",
    );
  }

  /** How many rows to fetch: one more than the page holds, to learn whether another follows. */
  get limit(): number {
    return this.size + 1;
  }

  cut<Row>(
    fetched: readonly Row[],
    keyOf: (row: Row) => string | number,
    weigh: (row: Row) => number,
  ): { rows: Row[]; nextPageToken: string } {
    const rows: Row[] = [];
    let weight = 0;
    for (const row of fetched) {
      weight += weigh(row);
      if (rows.length === this.size || (weight > MAX_PAGE_WEIGHT && rows.length > 0)) break;
      rows.push(row);
    }
    const more = rows.length < fetched.length;
    return { rows, nextPageToken: this.tokenAfter(more ? keyOf(rows.at(-1) as Row) : undefined) };
  }

  /** Empty if there is no key to go on from. */
  tokenAfter(key: string | number | undefined): string {
    return key === undefined ? "" : this.#tokens.issue(this.#scope, key);
  }
}
