import type { Draft, SqlValue } from "./database.js";

// Lists come in these lengths only, so that there are few statements to prepare.
const CHUNK_SIZES = [256, 64, 16, 4, 1];
// A remote draft sends a list as arrays, which have any length up to this.
const MAX_ARRAY_ROWS = 2000;

function* chunks<Item>(items: readonly Item[]): Generator<readonly Item[]> {
  let start = 0;
  for (const size of CHUNK_SIZES) {
    for (; start + size <= items.length; start += size) yield items.slice(start, start + size);
  }
}

function* arrays<Item>(items: readonly Item[]): Generator<readonly Item[]> {
  for (let start = 0; start < items.length; start += MAX_ARRAY_ROWS) yield items.slice(start, start + MAX_ARRAY_ROWS);
}

/** Turns rows into one array for each column, as PostgreSQL's `unnest` takes them. */
export function toColumns(rows: readonly (readonly SqlValue[])[]): SqlValue[][] {
  return (rows[0] ?? []).map((_, column) => rows.map((row) => row[column] as SqlValue));
}

/** Only text may be null. */
function arrayOf([first]: readonly SqlValue[]): string {
  return typeof first === "number" ? "?::bigint[]" : first instanceof Uint8Array ? "?::bytea[]" : "?::text[]";
}

/** A statement with `(...)` where a list of values or rows goes. */
export class ListStatement {
  readonly #sql: string;
  readonly #withArray: string;
  readonly #texts = new Map<number, string>();

  constructor(sql: string) {
    this.#sql = sql;
    this.#withArray = sql.replace("IN (...)", "= ANY (?)");
  }

  /** For `VALUES (...)`. Returns the number of rows. */
  async insert(draft: Draft, rows: readonly (readonly SqlValue[])[]): Promise<number> {
    if (draft.remote) {
      for (const chunk of arrays(rows)) {
        const columns = toColumns(chunk);
        draft.remote.change(
          this.#sql.replace("VALUES (...)", `SELECT * FROM unnest(${columns.map(arrayOf)})`),
          columns,
        );
      }
      return rows.length;
    }
    for (const chunk of chunks(rows)) {
      const values: SqlValue[] = [];
      for (const row of chunk) values.push(...row);
      await draft.run(this.#text(chunk.length, values.length / chunk.length), values);
    }
    return rows.length;
  }

  /** For `IN (...)`, which must come after the other parameters. */
  async all<Row>(
    reader: Pick<Draft, "all" | "remote">,
    values: readonly SqlValue[],
    others: readonly SqlValue[] = [],
  ): Promise<Row[]> {
    const { remote } = reader;
    if (remote) {
      const reads = Array.from(arrays(values), (chunk) => remote.all<Row>(this.#withArray, [...others, chunk]));
      return (await Promise.all(reads)).flat();
    }
    const rows: Row[] = [];
    for (const chunk of chunks(values)) {
      rows.push(...(await reader.all<Row>(this.#text(1, chunk.length), [...others, ...chunk])));
    }
    return rows;
  }

  /** Like `all`, for a statement that returns no rows. */
  async run(draft: Draft, values: readonly SqlValue[], others: readonly SqlValue[] = []): Promise<void> {
    if (draft.remote) for (const chunk of arrays(values)) draft.remote.change(this.#withArray, [...others, chunk]);
    else for (const chunk of chunks(values)) await draft.run(this.#text(1, chunk.length), [...others, ...chunk]);
  }

  #text(rows: number, columns: number): string {
    const key = rows * 1000 + columns;
    let text = this.#texts.get(key);
    if (text === undefined) {
      const row = `(${Array(columns).fill("?").join(", ")})`;
      text = this.#sql.replace("(...)", Array(rows).fill(row).join(", "));
      this.#texts.set(key, text);
    }
    return text;
  }
}
