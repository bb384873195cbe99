/** A number that its format shows in another way, as 007 or 12 1/2. */
export interface Formatted {
  readonly kind: "formatted";
  readonly shown: string;
  readonly plain: string;
}

/** A cell that has content, but no text that could be stored. */
export type Unreadable =
  { readonly kind: "date" | "uncomputed" | "invalid" } | { readonly kind: "error"; readonly code: string };

/** Text is trimmed, and never empty. */
export type Cell = string | Formatted | Unreadable;

export interface Row {
  readonly number: number;
  /** By column, from 0, with gaps. */
  readonly cells: (Cell | undefined)[];
  readonly hidden: boolean;
  /** The columns in which its cell is one with the cell above. */
  merged?: number[];
}

export function isUnreadable(cell: Cell | undefined): cell is Unreadable {
  return typeof cell === "object" && cell.kind !== "formatted";
}

/** As a spreadsheet names it, such as C7. */
export function cellName(column: number, row: number): string {
  let letters = "";
  for (let rest = column; rest >= 0; rest = Math.floor(rest / 26) - 1)
    letters = String.fromCharCode(65 + (rest % 26)) + letters;
  return letters + row;
}
