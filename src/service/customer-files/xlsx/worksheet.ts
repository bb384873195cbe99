import type { Part } from "./archive.js";
import type { Cell, Row } from "./cell.js";
import { Grid, type Place, parsePlace } from "./grid.js";
import type { Allowance } from "./limits.js";
import { numberCell, type Styles } from "./numbers.js";
import { RichText, unescapeText } from "./strings.js";
import { type Attributes, isTrue, readXml } from "./xml.js";

/** What a workbook's sheets have in common. */
export interface Shared {
  readonly strings: readonly string[];
  readonly styles: Styles;
  /** Whether its writer asks for every formula to be computed on opening, as those do that cannot compute any. */
  readonly uncomputed: boolean;
  readonly allowance: Allowance;
}

/** A `c` element, as the file has it. */
interface RawCell {
  readonly type: string;
  readonly style: number;
  formula?: Attributes;
  value?: string;
  inline?: string;
}

const UNCOMPUTED = { kind: "uncomputed" } as const;
const INVALID = { kind: "invalid" } as const;
const BOOLEANS = new Map([
  ["0", "FALSE"],
  ["1", "TRUE"],
  ["false", "FALSE"],
  ["true", "TRUE"],
]);

/** The rows that have content, in order. It may stop once it has one beyond `enough`, and then knows of no merged cells. */
export async function readWorksheet(part: Part, shared: Shared, enough: number): Promise<Row[]> {
  const grid = new Grid(shared.allowance);
  const rich = new RichText();
  const uncomputedRanges: string[] = [];
  // A row or a cell that does not say where it is follows the one before.
  let place: Place = { row: 0, column: -1 };
  let hidden = false;
  let raw: RawCell | undefined;

  await readXml(part, {
    open(name, attributes, parent) {
      const { r, t = "n", s = "0", ref } = attributes;
      if (name === "c" && parent === "row") {
        place = r ? parsePlace(r) : { row: place.row, column: place.column + 1 };
        raw = { type: t, style: Number(s) };
      } else if (raw && parent === "c") {
        if (name === "v") raw.value = "";
        else if (name === "f") raw.formula = attributes;
      } else if (name === "row" && parent === "sheetData") {
        place = { row: r ? Math.trunc(Number(r)) : place.row + 1, column: -1 };
        hidden = isTrue(attributes.hidden);
      } else if (name === "mergeCell" && ref) {
        grid.merge(ref);
      }
    },
    text(text, element) {
      if (raw && element === "v") raw.value += text;
      else if (raw) rich.text(text, element);
    },
    close(name, parent) {
      if (name === "sheetData") for (const range of uncomputedRanges.splice(0)) grid.fill(range, UNCOMPUTED);
      if (!raw) return;
      rich.close(name, parent);
      if (name === "is") raw.inline = rich.take();
      if (name !== "c") return;
      const cell = cellOf(raw, shared);
      if (cell) grid.add(place, cell, hidden);
      // Only the first cell of an array formula says that it is one.
      if (cell === UNCOMPUTED && raw.formula?.t === "array" && raw.formula.ref) {
        shared.allowance.spend("entries");
        uncomputedRanges.push(raw.formula.ref);
      }
      raw = undefined;
    },
    done: () => grid.lastRow > enough,
  });
  return grid.rows();
}

/** An empty cell gives "". */
function cellOf({ type, style, formula, value, inline }: RawCell, shared: Shared): Cell {
  if (inline !== undefined) return inline.trim();
  // Of all results, only a text can be empty.
  if (value !== undefined && (type === "str" || type === "inlineStr")) return unescapeText(value).trim();
  const text = value?.trim();
  if (!text) return formula ? UNCOMPUTED : "";
  switch (type) {
    case "n":
      // XlsxWriter and its like store 0 for every result.
      return formula && shared.uncomputed && text === "0" ? UNCOMPUTED : numberCell(text, shared.styles(style));
    case "s":
      return shared.strings[Number(text)]?.trim() ?? INVALID;
    case "b":
      return BOOLEANS.get(text) ?? INVALID;
    case "d":
      return { kind: "date" };
    case "e":
      return { kind: "error", code: text.slice(0, 40) };
    default:
      return INVALID;
  }
}
