import { type Cell, cellName, type Row } from "./cell.js";
import { type Allowance, MAX_COLUMNS, MAX_ROWS } from "./limits.js";

/** Rows count from 1, and columns from 0. */
export interface Place {
  readonly row: number;
  readonly column: number;
}

export function parsePlace(name: string): Place {
  const [, letters, digits] = /^\$?([A-Z]{1,3})\$?(\d+)$/i.exec(name) ?? [];
  if (!letters) throw new Error(`${JSON.stringify(name.slice(0, 40))} is not the name of a cell`);
  let column = 0;
  for (let at = 0; at < letters.length; at++) column = column * 26 + (letters.charCodeAt(at) & 31);
  return { row: Number(digits), column: column - 1 };
}

function parseRange(range: string): [Place, Place] {
  const [first = "", last = first] = range.split(":");
  return [parsePlace(first), parsePlace(last)];
}

/** The cells of a sheet that have content. They may come in any order, and the sheet's declared size plays no part. */
export class Grid {
  readonly #rows: (Row | undefined)[] = [];
  readonly #allowance: Allowance;

  constructor(allowance: Allowance) {
    this.#allowance = allowance;
  }

  get lastRow(): number {
    return this.#rows.length - 1;
  }

  rows(): Row[] {
    // Unlike a loop, this does not visit the gaps, of which there may be a million.
    return Object.values(this.#rows).filter((row): row is Row => row?.cells.some(Boolean) === true);
  }

  add({ row, column }: Place, cell: Cell, hidden: boolean): void {
    if (!(row >= 1 && row <= MAX_ROWS && column < MAX_COLUMNS))
      throw new Error("a cell lies outside a sheet's 1,048,576 rows and 16,384 columns");
    this.#rows[row] ??= { number: row, cells: [], hidden };
    const found = this.#rows[row];
    if (found.cells[column] !== undefined) throw new Error(`it has the cell ${cellName(column, row)} twice`);
    this.#set(found, column, cell);
  }

  /** Puts `cell` all over a range, in the rows that have content. */
  fill(range: string, cell: Cell): void {
    const [first, last] = parseRange(range);
    for (const row of this.#within(first, last))
      for (let column = first.column; column <= last.column; column++) this.#set(row, column, cell);
  }

  /** A merged cell's value belongs to each of its rows, in its first column. What it covers cannot be seen, and goes. */
  merge(range: string): void {
    const [first, last] = parseRange(range);
    const cell = this.#rows[first.row]?.cells[first.column];
    for (const row of this.#within(first, last)) {
      row.cells.fill(undefined, first.column, last.column + 1);
      if (cell === undefined) continue;
      this.#set(row, first.column, cell);
      if (row.number === first.row) continue;
      row.merged ??= [];
      row.merged.push(first.column);
    }
  }

  *#within(first: Place, last: Place): Generator<Row> {
    for (let number = first.row; number <= Math.min(last.row, this.lastRow); number++) {
      const row = this.#rows[number];
      this.#allowance.spend("cells", row ? Math.max(last.column - first.column + 1, 1) : 1);
      if (row) yield row;
    }
  }

  #set({ cells }: Row, column: number, cell: Cell): void {
    if (column >= cells.length) this.#allowance.spend("cells", column + 1 - cells.length);
    if (typeof cell === "string") this.#allowance.spend("characters", cell.length);
    else if (cell.kind === "formatted") this.#allowance.spend("characters", cell.shown.length);
    cells[column] = cell;
  }
}
