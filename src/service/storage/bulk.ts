import type { Draft, Reader, SqlValue } from "./database.js";

// Lists come in these lengths only, so that there are few statements to prepare.
const CHUNK_SIZES = [256, 64, 16, 4, 1];
// A remote draft prepares nothing, so its lists have any length. PostgreSQL takes 65,535 parameters at most.
const MAX_REMOTE_CHUNK = 1000;

type Target = Pick<Draft, "all" | "remote">;

function* chunks<Item>({ remote }: Target, items: readonly Item[]): Generator<readonly Item[]> {
  let start = 0;
  for (const size of remote ? [MAX_REMOTE_CHUNK, items.length % MAX_REMOTE_CHUNK || 1] : CHUNK_SIZES) {
    for (; start + size <= items.length; start += size) yield items.slice(start, start + size);
  }
}

/** Turns rows into one array for each column, as PostgreSQL's `unnest` takes them. */
export function toColumns(rows: readonly (readonly SqlValue[])[]): SqlValue[][] {
  return (rows[0] ?? []).map((_, column) => rows.map((row) => row[column] as SqlValue));
}

/** A statement with `(...)` where a list of values or rows goes. */
export class ListStatement {
  readonly #sql: string;
  readonly #texts = new Map<number, string>();

  constructor(sql: string) {
    this.#sql = sql;
  }

  /** For `VALUES (...)`. Returns the number of rows. */
  async insert(draft: Draft, rows: readonly (readonly SqlValue[])[]): Promise<number> {
    for (const chunk of chunks(draft, rows)) {
      const values: SqlValue[] = [];
      for (const row of chunk) values.push(...row);
      await draft.run(this.#text(draft, chunk.length, values.length / chunk.length), values);
    }
    return rows.length;
  }

  /** For `IN (...)`, which must come after the other parameters. */
  async all<Row>(reader: Reader, values: readonly SqlValue[], others: readonly SqlValue[] = []): Promise<Row[]> {
    const rows: Row[] = [];
    for (const chunk of chunks(reader, values)) {
      rows.push(...(await reader.all<Row>(this.#text(reader, 1, chunk.length), [...others, ...chunk])));
    }
    return rows;
  }

  /** Like `all`, for a statement that returns no rows. */
  async run(draft: Draft, values: readonly SqlValue[], others: readonly SqlValue[] = []): Promise<void> {
    for (const chunk of chunks(draft, values))
      await draft.run(this.#text(draft, 1, chunk.length), [...others, ...chunk]);
  }

  #text({ remote }: Target, rows: number, columns: number): string {
    const key = rows * 10_000 + columns;
    let text = this.#texts.get(key);
    if (text === undefined) {
      const row = `(${Array(columns).fill("?").join(", ")})`;
      text = this.#sql.replace("(...)", Array(rows).fill(row).join(", "));
      if (!remote) this.#texts.set(key, text);
    }
    return text;
  }
}
