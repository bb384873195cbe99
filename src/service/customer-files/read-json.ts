import { parseJson, splitJson } from "../../cli/json-values.js";
import { type Cells, columnNamed, type FileRow } from "./columns.js";
import type { Source } from "./source.js";

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Reads an array of customers, one after another, or an object with `customers` as ListCustomers returns. */
export async function* readJson(source: Source, onUnknown: (name: string) => void): AsyncGenerator<FileRow> {
  let [previousLine, item] = [0, 0];
  for await (const text of splitJson(source.text())) {
    const value = parseJson(text);
    const list = isObject(value) && Array.isArray(value.customers) ? value.customers : undefined;
    for (const each of list ?? [value]) {
      item++;
      const place = list || text.line === previousLine ? `line ${text.line}, item ${item}` : `line ${text.line}`;
      const cells: Cells = {};
      const problem = isObject(each) ? gather(each, cells, onUnknown) : "a customer must be a JSON object";
      yield problem ? { place, problem } : { place, cells };
    }
    previousLine = text.line;
  }
}

/** Returns what is wrong, if anything is. */
function gather(object: Record<string, unknown>, cells: Cells, onUnknown: (name: string) => void): string | undefined {
  for (const [name, value] of Object.entries(object)) {
    const column = columnNamed(name);
    if (value === null || column === "the server's") continue;
    if (isObject(value) && /^(address|customer)$/i.test(name)) {
      const problem = gather(value, cells, onUnknown);
      if (problem) return problem;
    } else if (!column) {
      onUnknown(name);
    } else if (column in cells) {
      return `two fields mean ${column}`;
    } else if (typeof value === "string" || typeof value === "number") {
      cells[column] = String(value);
    } else {
      return `${column} must be text or a number`;
    }
  }
  return undefined;
}
