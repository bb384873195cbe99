import { format, getFormatFromId, getFormatInfo } from "numfmt";
import type { Part } from "./archive.js";
import type { Cell } from "./cell.js";
import type { Allowance } from "./limits.js";
import { readXml } from "./xml.js";

/** What a number format does to a number's meaning. Currencies, separators and decimal places do nothing to it. */
export type NumberStyle =
  { readonly kind: "plain" | "date" } | { readonly kind: "digits" | "fraction"; readonly code: string };

/** By the index in a cell's `s`. */
export type Styles = (index: number) => NumberStyle;

/** Excel's own limit is 255. */
const MAX_CODE_LENGTH = 1024;
/** numfmt gives a format for any id, though the standard has none beyond this. */
const LAST_BUILT_IN = 81;
const PLAIN: NumberStyle = { kind: "plain" };
const DATE = { kind: "date" } as const;

export async function readStyles(part: Part | undefined, allowance: Allowance): Promise<Styles> {
  const codes = new Map<number, string>();
  const formatIds: number[] = [];
  if (part) {
    await readXml(part, {
      open(name, { numFmtId = "0", formatCode = "" }, parent) {
        if (name === "numFmt" && parent === "numFmts") codes.set(Number(numFmtId), formatCode);
        else if (name === "xf" && parent === "cellXfs") formatIds.push(Number(numFmtId));
        else return;
        allowance.spend("entries");
      },
    });
  }
  const known = new Map<number, NumberStyle>();
  return (index) => {
    const id = formatIds[index] ?? 0;
    if (!known.has(id)) known.set(id, styleOf(codes.get(id) ?? getFormatFromId(id > LAST_BUILT_IN ? 0 : id)));
    return known.get(id) as NumberStyle;
  };
}

function styleOf(given: string): NumberStyle {
  const code = given.slice(0, MAX_CODE_LENGTH);
  const { type, isDate, maxDecimals } = getFormatInfo(code);
  // A code that cannot be parsed is still a date's if it has their letters.
  if (isDate || (type === "error" && /dd|mm|yy|hh/i.test(code.replace(/"[^"]*"|\[[^\]]*\]|[\\_*]./g, "")))) return DATE;
  if (type === "fraction") return { kind: "fraction", code };
  return type === "number" && maxDecimals === 0 && code !== "0" ? { kind: "digits", code } : PLAIN;
}

/** `text` is the number as the file has it. */
export function numberCell(text: string, style: NumberStyle): Cell {
  const value = Number(text);
  if (!/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) || !Number.isFinite(value)) return { kind: "invalid" };
  if (style.kind === "date") return DATE;
  // A whole number keeps every digit. A fraction has the 15 that a spreadsheet shows, without binary noise.
  const plain = /^-?\d+$/.test(text) ? text : String(Number.isInteger(value) ? value : Number(value.toPrecision(15)));
  if (!("code" in style) || value < 0 || value >= 1e15) return plain;
  const shown = format(style.code, value, { throws: false }).replace(/\s+/g, " ").trim();
  // A format that rounds, scales or hides the number is not followed.
  const faithful =
    style.kind === "fraction" ? fractionOf(shown) === Number(plain) : shown.replace(/\D/g, "").includes(plain);
  return faithful && shown !== plain ? { kind: "formatted", shown, plain } : plain;
}

function fractionOf(shown: string): number {
  const [, whole = 0, above, below] = /^(?:(\d+) )?(\d+) ?\/ ?(\d+)$/.exec(shown) ?? [];
  return Number((Number(whole) + Number(above) / Number(below)).toPrecision(15));
}
