import { pino } from "pino";
import type { Logger } from "../core/logger.js";

const COLOURS: Readonly<Record<string, number>> = { debug: 34, info: 32, warn: 33, error: 31 };

/** Logs to standard error: JSON lines, or plain text on a terminal. Writes are synchronous, so a crash loses none. */
export function createLogger(level: string, serverId: string): Logger {
  const formatters = { level: (label: string): object => ({ level: label }) };
  const options = { level, base: { serverId }, timestamp: pino.stdTimeFunctions.isoTime, formatters };
  const stderr = pino.destination({ fd: 2, sync: true });
  if (!process.stderr.isTTY) return pino(options, stderr);
  const coloured = process.stderr.hasColors();
  return pino(options, { write: (json) => stderr.write(readable(json, coloured)) });
}

/** Keeps text from a caller or a file from steering the terminal, or passing for another line. */
export function oneLine(text: string): string {
  return text
    .replace(/\n\s*/g, " ")
    .replace(
      /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
    );
}

/** One of pino's lines as the time, level, message and fields, with an error's stack indented below. */
function readable(json: string, coloured: boolean): string {
  const { level, time, msg, serverId, err, ...fields } = JSON.parse(json);
  const { stack, type, message, ...details } = typeof err?.stack === "string" ? err : { stack: "", err };
  const pairs = [...Object.entries(fields), ...Object.entries(details)]
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${key}=${JSON.stringify(value)}`);
  const name = oneLine(String(level).toUpperCase().padEnd(5));
  const head = `${new Date().toTimeString().slice(0, 8)} ${coloured ? `\x1b[${COLOURS[level] ?? 0}m${name}\x1b[0m` : name}`;
  const below = (stack as string).split("\n").filter(Boolean);
  const lines = [`${head} ${oneLine([msg, ...pairs].join(" "))}`, ...below.map((line) => `    ${oneLine(line)}`)];
  return `${lines.join("\n")}\n`;
}
