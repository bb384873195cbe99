import { isObject, parseJson, splitJson } from "../../cli/json-values.js";
import type { ColumnReport } from "./column-report.js";
import type { Cells, FileRow } from "./columns.js";
import { Layout } from "./layout.js";
import type { Source } from "./source.js";

/** Reads an array of customers, one after another, or an object with `customers` as ListCustomers returns. */
export async function* readJson(source: Source, report: ColumnReport): AsyncGenerator<FileRow> {
  let [previousLine, item] = [0, 0];
  let layout = new Layout([], []);

  /** Returns what is wrong, if anything is. */
  function toCells(object: Record<string, unknown>): Cells | string {
    const entries = flatten(object);
    const names = entries.map(([name]) => name);
    if (names.length !== layout.names.length || names.some((name, at) => name !== layout.names[at])) {
      layout = new Layout(names, report.choices);
      report.sawLayout(layout);
    }
    if (layout.clash) return `two fields mean ${layout.clash[0].field}`;
    // An etag marks one of our own exports, where spaces are the data's.
    const exact = names.includes("etag");
    const record = entries.map(([, value]) =>
      typeof value === "string" ? (exact ? value : value.trim()) : typeof value === "number" ? `${value}` : undefined,
    );
    for (const { index, name, field, rank } of layout.uses) {
      if (record[index] !== undefined) continue;
      if (rank <= 0) return `${field} must be text or a number`;
      report.leaveOut(name);
    }
    return layout.cellsOf(record);
  }

  for await (const text of splitJson(source.text())) {
    const value = parseJson(text);
    const list = isObject(value) && Array.isArray(value.customers) ? value.customers : undefined;
    for (const each of list ?? [value]) {
      item++;
      const place = list || text.line === previousLine ? `line ${text.line}, item ${item}` : `line ${text.line}`;
      const cells = isObject(each) ? toCells(each) : "a customer must be a JSON object";
      yield typeof cells === "string" ? { place, problem: cells } : { place, cells };
    }
    previousLine = text.line;
  }
}

/** The fields of an address count as the customer's own, and those of `billing_address` as `billing_address.city`. */
function flatten(object: Record<string, unknown>, prefix = "", entries: [string, unknown][] = []): [string, unknown][] {
  for (const [name, value] of Object.entries(object)) {
    if (isObject(value) && /^(address|customer)$/i.test(name)) flatten(value, prefix, entries);
    else if (isObject(value) && /^(default|mailing|billing|shipping)_?(address)?$/i.test(name))
      flatten(value, `${prefix}${name}.`, entries);
    else if (value !== null) entries.push([prefix + name, value]);
  }
  return entries;
}
