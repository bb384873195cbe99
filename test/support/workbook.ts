import { gzipSync } from "node:zlib";

function littleEndian(width: number, ...values: number[]) {
  const bytes = Buffer.alloc(width * values.length);
  for (const [index, value] of values.entries()) bytes.writeUIntLE(value, index * width, width);
  return bytes;
}

export function zip(files: Record<string, string | Buffer>) {
  const [parts, directory] = [[], []];
  for (const [name, content] of Object.entries(files)) {
    // A gzip file holds the deflated bytes, their checksum and their size.
    const gzip = gzipSync(content, { level: 1 });
    const packed = gzip.subarray(10, -8);
    const sizes = [gzip.subarray(-8, -4), littleEndian(4, packed.length), gzip.subarray(-4)];
    const facts = [littleEndian(2, 20, 0, 8, 0, 33), ...sizes, littleEndian(2, name.length, 0)];
    const place = littleEndian(4, Buffer.concat(parts).length);
    directory.push(Buffer.from("PK\x01\x02\x14\0"), ...facts, Buffer.alloc(10), place, Buffer.from(name));
    parts.push(Buffer.from("PK\x03\x04"), ...facts, Buffer.from(name), packed);
  }
  const [body, listing, count] = [Buffer.concat(parts), Buffer.concat(directory), Object.keys(files).length];
  const end = [littleEndian(2, 0, 0, count, count), littleEndian(4, listing.length, body.length), Buffer.alloc(2)];
  return Buffer.concat([body, listing, Buffer.from("PK\x05\x06"), ...end]);
}

export function sheetOf(rows: unknown[][]) {
  const cell = (value, place) => {
    if (value instanceof Date) return `<c r="${place}" t="d"><v>${value.toISOString()}</v></c>`;
    if (typeof value === "number") return `<c r="${place}"><v>${value}</v></c>`;
    return `<c r="${place}" t="inlineStr"><is><t>${value}</t></is></c>`;
  };
  const row = (values, number) => values.map((value, at) => cell(value, "ABCDEFGH"[at] + number)).join("");
  return rows.map((values, index) => `<row r="${index + 1}">${row(values, index + 1)}</row>`).join("");
}

/** An .xlsx file, from each sheet's name and the XML of its rows. */
export function workbook(sheets: Record<string, string>) {
  const kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
  const each = (xml) => Object.keys(sheets).map(xml).join("");
  return zip({
    "xl/workbook.xml": `<workbook xmlns:r="${kinds}"><sheets>${each((name) => `<sheet name="${name}" r:id="${name}"/>`)}</sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": `<Relationships>${each((name) => `<Relationship Id="${name}" Type="${kinds}/worksheet" Target="worksheets/${name}.xml"/>`)}</Relationships>`,
    ...Object.fromEntries(
      Object.entries(sheets).map(([name, rows]) => [
        `xl/worksheets/${name}.xml`,
        `<worksheet><sheetData>${rows}</sheetData></worksheet>`,
      ]),
    ),
  });
}
