import type { Reader, SqlValue, Transaction } from "./database.js";

// Lists come in these lengths only, so that there are few statements to prepare.
const CHUNK_SIZES = [256, 64, 16, 4, 1];

function* chunks<Item>(items: readonly Item[]): Generator<readonly Item[]> {
  let start = 0;
  for (const size of CHUNK_SIZES) {
    for (; start + size <= items.length; start += size) yield items.slice(start, start + size);
  }
}

/** A statement with `(...)` where a list of values or rows goes. */
export class ListStatement {
  readonly #sql: string;
  readonly #texts = new Map<number, string>();

  constructor(sql: string) {
    this.#sql = sql;
  }

  /** For `VALUES (...)`. Returns the number of rows changed. */
  async insert(transaction: Transaction, rows: readonly (readonly SqlValue[])[]): Promise<number> {
    let changed = 0;
    for (const chunk of chunks(rows)) {
      const values: SqlValue[] = [];
      for (const row of chunk) values.push(...row);
      changed += await transaction.run(this.#text(chunk.length, values.length / chunk.length), values);
    }
    return changed;
  }

  /** For `IN (...)`, which must come after the other parameters. */
  async all<Row>(reader: Reader, values: readonly SqlValue[], others: readonly SqlValue[] = []): Promise<Row[]> {
    const rows: Row[] = [];
    for (const chunk of chunks(values)) {
      rows.push(...(await reader.all<Row>(this.#text(1, chunk.length), [...others, ...chunk])));
    }
    return rows;
  }

  /** Like `all`, for a statement that returns no rows. */
  async run(transaction: Transaction, values: readonly SqlValue[], others: readonly SqlValue[] = []): Promise<void> {
    for (const chunk of chunks(values)) await transaction.run(this.#text(1, chunk.length), [...others, ...chunk]);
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
