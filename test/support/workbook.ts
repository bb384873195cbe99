import { gzipSync } from "node:zlib";

function littleEndian(width: number, ...values: number[]) {
  const bytes = Buffer.alloc(width * values.length);
  for (const [index, value] of values.entries()) bytes.writeUIntLE(value, index * width, Math.min(width, 6));
  return bytes;
}

export type Parts = Record<string, string | Buffer>;

export interface ZipOptions {
  stored?: boolean;
  /** Sizes follow the data, as a program writes them that cannot seek. */
  descriptors?: boolean;
  zip64?: boolean;
  comment?: string;
  /** The unpacked size to declare for every part, in place of the true one. */
  size?: number;
  flags?: number;
}

export function zip(files: Parts, { stored, descriptors, zip64, comment = "", size, flags = 0 }: ZipOptions = {}) {
  const [parts, directory]: Buffer[][] = [[], []];
  const text = (value: string) => Buffer.from(value);
  let offset = 0;
  for (const [given, content] of Object.entries(files)) {
    // A gzip file holds the deflated bytes and their checksum.
    const gzip = gzipSync(content, { level: 1 });
    const [name, packed] = [text(given), stored ? Buffer.from(content) : gzip.subarray(10, -8)];
    const [checksum, sizes] = [gzip.subarray(-8, -4), [packed.length, size ?? Buffer.byteLength(content)]];
    const extra = zip64 ? Buffer.concat([littleEndian(2, 1, 16), littleEndian(8, sizes[1], sizes[0])]) : text("");
    const facts = (known: boolean) => [
      littleEndian(2, zip64 ? 45 : 20, flags | 0x800 | (descriptors ? 8 : 0), stored ? 0 : 8, 0, 33),
      ...(known ? [checksum, zip64 ? Buffer.alloc(8, 255) : littleEndian(4, ...sizes)] : [Buffer.alloc(12)]),
      littleEndian(2, name.length, extra.length),
    ];
    const descriptor = descriptors ? [text("PK\x07\x08"), checksum, littleEndian(zip64 ? 8 : 4, ...sizes)] : [];
    const part = Buffer.concat([text("PK\x03\x04"), ...facts(!descriptors), name, extra, packed, ...descriptor]);
    directory.push(text("PK\x01\x02\x14\0"), ...facts(true), Buffer.alloc(10), littleEndian(4, offset), name, extra);
    parts.push(part);
    offset += part.length;
  }
  const [listing, count] = [Buffer.concat(directory), Object.keys(files).length];
  const end = zip64
    ? [
        ...[text("PK\x06\x06"), littleEndian(8, 44), littleEndian(2, 45, 45), Buffer.alloc(8)],
        littleEndian(8, count, count, listing.length, offset),
        ...[text("PK\x06\x07"), Buffer.alloc(4), littleEndian(8, offset + listing.length), littleEndian(4, 1)],
        ...[text("PK\x05\x06"), Buffer.alloc(4), Buffer.alloc(12, 255)],
      ]
    : [text("PK\x05\x06"), littleEndian(2, 0, 0, count, count), littleEndian(4, listing.length, offset)];
  return Buffer.concat([...parts, listing, ...end, littleEndian(2, comment.length), text(comment)]);
}

/** A cell as the file has it: its attributes other than `r`, and its content. */
export const raw = (attributes: string, content = "") => ({ attributes, content });

export function sheetOf(rows: unknown[][]) {
  const cell = (value, place) => {
    if (value === null) return "";
    if (value instanceof Date) return `<c r="${place}" t="d"><v>${value.toISOString()}</v></c>`;
    if (typeof value === "number") return `<c r="${place}"><v>${value}</v></c>`;
    if (typeof value === "object") return `<c r="${place}" ${value.attributes}>${value.content}</c>`;
    return `<c r="${place}" t="inlineStr"><is><t>${value}</t></is></c>`;
  };
  const row = (values, number) => values.map((value, at) => cell(value, "ABCDEFGH"[at] + number)).join("");
  return rows.map((values, index) => `<row r="${index + 1}">${row(values, index + 1)}</row>`).join("");
}

/** The XML of a sheet's rows, alone or with more about the sheet. */
type SheetSpec = string | { rows?: string; state?: string; kind?: string; before?: string; after?: string };

interface Shared {
  /** The content of each shared string. */
  strings?: string[];
  /** The number formats of the styles from 1 on: a built-in one's id, or a code. */
  formats?: (number | string)[];
  /** XML that stands before and after the list of sheets. */
  before?: string;
  after?: string;
}

const MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"';
const KINDS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
const PACKAGE = "http://schemas.openxmlformats.org/package/2006";

/** The parts of an .xlsx file, from its sheets by name. */
export function partsOf(given: Record<string, SheetSpec>, shared: Shared = {}): Record<string, string> {
  const { strings = [], formats = [], before = "", after = "" } = shared;
  const sheets = Object.entries(given).map(([name, spec], at) => ({
    ...{ name, id: at + 1, rows: "", state: "visible", kind: "worksheet", before: "", after: "" },
    ...(typeof spec === "string" ? { rows: spec } : spec),
  }));
  const each = (list, xml) => list.map(xml).join("");
  const related = [
    ...sheets.map(({ kind, id }) => [kind, `${kind}s/sheet${id}.xml`]),
    ["sharedStrings", "sharedStrings.xml"],
    ["styles", "styles.xml"],
  ];
  const links = (list) =>
    `<Relationships xmlns="${PACKAGE}/relationships">${each(list, ([kind, target], at) => `<Relationship Id="rId${at + 1}" Type="${KINDS}/${kind}" Target="${target}"/>`)}</Relationships>`;
  const type = ([kind, target]) =>
    `<Override PartName="/xl/${target}" ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.${kind}+xml"/>`;
  const code = (format, at) =>
    typeof format === "string"
      ? `<numFmt numFmtId="${164 + at}" formatCode="${format.replaceAll('"', "&quot;")}"/>`
      : "";
  const style = (format, at) => `<xf numFmtId="${typeof format === "string" ? 164 + at : format}"/>`;
  return {
    "[Content_Types].xml": `<Types xmlns="${PACKAGE}/content-types">${each([["sheet.main", "workbook.xml"], ...related], type)}</Types>`,
    "_rels/.rels": links([["officeDocument", "xl/workbook.xml"]]),
    "xl/workbook.xml": `<workbook ${MAIN} xmlns:r="${KINDS}">${before}<sheets>${each(sheets, ({ name, id, state }) => `<sheet name="${name}" sheetId="${id}" state="${state}" r:id="rId${id}"/>`)}</sheets>${after}</workbook>`,
    "xl/_rels/workbook.xml.rels": links(related),
    "xl/sharedStrings.xml": `<sst ${MAIN}>${each(strings, (content) => `<si>${content}</si>`)}</sst>`,
    "xl/styles.xml": `<styleSheet ${MAIN}><numFmts>${each(formats, code)}</numFmts><cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs><xf numFmtId="0"/>${each(formats, style)}</cellXfs></styleSheet>`,
    ...Object.fromEntries(
      sheets.map(({ kind, id, rows, before, after }) => [
        `xl/${kind}s/sheet${id}.xml`,
        `<${kind} ${MAIN}>${before}${kind === "chartsheet" ? "" : `<sheetData>${rows}</sheetData>`}${after}</${kind}>`,
      ]),
    ),
  };
}

export const workbook = (sheets: Record<string, SheetSpec>, shared?: Shared) => zip(partsOf(sheets, shared));
