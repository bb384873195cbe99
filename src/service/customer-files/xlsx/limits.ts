export const MAX_BYTES = 256 * 1024 * 1024;
/** A sheet's size, as the format sets it. */
export const MAX_ROWS = 1_048_576;
export const MAX_COLUMNS = 16_384;

const LIMITS = {
  bytes: [MAX_BYTES, "256 MiB when unpacked"],
  parts: [1000, "1,000 parts"],
  cells: [20_000_000, "20 million cells, counting the empty ones between"],
  // One shared string may fill any number of cells.
  characters: [500_000_000, "500 million characters in its cells"],
  strings: [20_000_000, "20 million shared strings"],
  entries: [1_000_000, "a million styles, links and array formulas"],
} as const;

/** Its message is whole: it says what is wrong with a workbook, and what to do. */
export class WorkbookError extends Error {}

export function tooLarge(what: string): WorkbookError {
  return new WorkbookError(`the workbook is too large, as it has over ${what}; save its customers as CSV`);
}

/** Counts what reading one workbook takes, and throws at a limit. */
export class Allowance {
  readonly #spent = { bytes: 0, parts: 0, cells: 0, characters: 0, strings: 0, entries: 0 };

  spend(what: keyof typeof LIMITS, amount = 1): void {
    this.#spent[what] += amount;
    if (this.#spent[what] > LIMITS[what][0]) throw tooLarge(LIMITS[what][1]);
  }
}
