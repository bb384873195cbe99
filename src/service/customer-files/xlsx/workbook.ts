import { readFile, stat } from "node:fs/promises";
import { posix } from "node:path";
import { messageOf } from "../../../core/rpc-error.js";
import { Archive, ENCRYPTED, type Part } from "./archive.js";
import type { Row } from "./cell.js";
import { Allowance, MAX_BYTES, tooLarge, WorkbookError } from "./limits.js";
import { readStyles } from "./numbers.js";
import { readSharedStrings } from "./strings.js";
import { readWorksheet, type Shared } from "./worksheet.js";
import { isTrue, readXml } from "./xml.js";

/** A tab that has cells, which a chart's has not. */
export interface Sheet {
  readonly name: string;
  readonly hidden: boolean;
  /** The rows that have content. With `enough`, it may stop once it has one beyond that row. */
  rows(enough?: number): Promise<Row[]>;
}

interface Tab {
  readonly name: string;
  readonly hidden: boolean;
  readonly linkId: string;
}

/** A relationship from one part to another. */
interface Link {
  readonly kind: string;
  readonly target: string;
}

const SAVE = "save its customers as .xlsx or CSV";
const WITHOUT_CELLS = ["chartsheet", "dialogsheet", "xlMacrosheet", "xlIntlMacrosheet"];

/** The sheets of an .xlsx file, in the order of their tabs. Other kinds of workbook are refused by name. */
export async function openWorkbook(path: string): Promise<Sheet[]> {
  if ((await stat(path)).size > MAX_BYTES) throw tooLarge("256 MiB");
  const bytes = await readFile(path);
  if (bytes.toString("hex", 0, 4) === "d0cf11e0") {
    const encrypted = bytes.includes("EncryptedPackage", 0, "utf16le");
    throw new WorkbookError(encrypted ? ENCRYPTED : `this is an .xls workbook or another old Office file; ${SAVE}`);
  }
  return sheetsOf(bytes).catch(explain);
}

function explain(cause: unknown): never {
  if (cause instanceof WorkbookError) throw cause;
  throw new WorkbookError(
    `this is a workbook or an archive that cannot be read as .xlsx (${messageOf(cause)}); ${SAVE}`,
    { cause },
  );
}

async function sheetsOf(bytes: Buffer): Promise<Sheet[]> {
  const allowance = new Allowance();
  const archive = await Archive.open(bytes, allowance);
  const main = targetOf(await readLinks(archive, "", allowance), "officeDocument") ?? "/xl/workbook.xml";
  if (/\.bin$/i.test(main)) throw new WorkbookError(`this is a binary .xlsb workbook; ${SAVE}`);
  if (!archive.has(main) && archive.has("content.xml"))
    throw new WorkbookError(`this is an OpenDocument file, such as .ods; ${SAVE}`);

  const { tabs, uncomputed } = await readTabs(archive.part(main), allowance);
  const links = await readLinks(archive, main, allowance);
  const nameOf = (kind: string): string => targetOf(links, kind) ?? posix.join(posix.dirname(main), `${kind}.xml`);
  // Some writers link to strings that they never write, and a cell that needs one shows it. Lost styles would not show.
  const [stringsName, stylesName] = [nameOf("sharedStrings"), nameOf("styles")];
  const strings = archive.has(stringsName) ? await readSharedStrings(archive.part(stringsName), allowance) : [];
  const stylesPart = targetOf(links, "styles") || archive.has(stylesName) ? archive.part(stylesName) : undefined;
  const shared: Shared = { strings, styles: await readStyles(stylesPart, allowance), uncomputed, allowance };

  return tabs.flatMap(({ name, hidden, linkId }): Sheet[] => {
    const link = links.get(linkId);
    if (link && WITHOUT_CELLS.includes(link.kind)) return [];
    let part: Part | undefined;
    const read = async (enough: number): Promise<Row[]> => {
      if (!link) throw new Error(`its sheet ${JSON.stringify(name)} is missing`);
      part ??= archive.part(link.target);
      return readWorksheet(part, shared, enough);
    };
    return [{ name, hidden, rows: (enough = Infinity) => read(enough).catch(explain) }];
  });
}

async function readTabs(part: Part, allowance: Allowance): Promise<{ tabs: Tab[]; uncomputed: boolean }> {
  const tabs: Tab[] = [];
  let uncomputed = false;
  await readXml(part, {
    open(element, attributes, parent) {
      if (parent === "" && element !== "workbook") throw new Error("it is another kind of document");
      if (element === "calcPr") uncomputed = isTrue(attributes.fullCalcOnLoad);
      if (element !== "sheet" || parent !== "sheets") return;
      allowance.spend("entries");
      const { name = "", state = "" } = attributes;
      const linkId = Object.entries(attributes).find(([key]) => /^(?!xmlns:).+:id$/.test(key))?.[1] ?? "";
      tabs.push({ name, hidden: /hidden/i.test(state), linkId });
    },
  });
  return { tabs, uncomputed };
}

/** By their ids. Those of the archive itself come from "". */
async function readLinks(archive: Archive, from: string, allowance: Allowance): Promise<Map<string, Link>> {
  const { dir, base } = posix.parse(from);
  const name = posix.join("/", dir, "_rels", `${base}.rels`);
  const links = new Map<string, Link>();
  if (!archive.has(name)) return links;
  await readXml(archive.part(name), {
    open(element, { Id = "", Type = "", Target = "" }) {
      if (element !== "Relationship") return;
      allowance.spend("entries");
      links.set(Id, { kind: posix.basename(Type), target: posix.resolve("/", dir, Target.replaceAll("\\", "/")) });
    },
  });
  return links;
}

function targetOf(links: Map<string, Link>, kind: string): string | undefined {
  return [...links.values()].find((link) => link.kind === kind)?.target;
}
