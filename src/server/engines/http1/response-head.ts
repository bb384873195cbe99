import { STATUS_CODES } from "node:http";
import { httpDate } from "../../../wire/http-date.js";
import type { Fault } from "../../../wire/http1/head.js";
import { type Fields, withCommon } from "../../http/stream.js";

/** How every response begins, whatever its status. */
export const VERSION = "HTTP/1.1 ";

/** The next response nearly always starts as the last did. */
let last: { status: number; common: Fields; own: Fields; date: string; text: string } | undefined;

/** The status line and the headers, up to those that frame the body. */
export function headText(status: number, common: Fields, own: Fields): string {
  const date = httpDate();
  if (last?.status === status && last.common === common && last.own === own && last.date === date) return last.text;
  const lines = withCommon(common, own).map(([name, value]) => `${name}: ${value}\r\n`);
  const text = [`${VERSION}${status} ${STATUS_CODES[status] ?? "Failed"}\r\nDate: ${date}\r\n`, ...lines].join("");
  last = { status, common, own, date, text };
  return text;
}

/** A whole response, and its connection's last. */
export function refusalText({ status, reason }: Fault): string {
  const head = headText(status, [], [["content-type", "text/plain; charset=utf-8"]]);
  return `${head}Connection: close\r\nContent-Length: ${reason.length + 1}\r\n\r\n${reason}\n`;
}
