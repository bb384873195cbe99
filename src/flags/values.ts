import { parseAddress } from "../core/address.js";
import { isSafeUrl } from "../interceptors/jwt.js";
import { isOrigin } from "../server/http/sites.js";
import { MAX_WORKERS } from "../server/workers/run-workers.js";

/** Reads a flag's text, or throws an Error whose message says what the flag takes. */
export type Parser<Value> = (text: string) => Value;

function refuse(expected: string, text: string): never {
  throw new Error(`takes ${expected}, not ${JSON.stringify(text)}`);
}

export const aText: Parser<string> = (text) => (text.trim() === "" ? refuse("some text", text) : text);

export const aName: Parser<string> = (text) =>
  /^\P{Cc}{1,128}$/u.test(text) ? text : refuse("a name of 1 to 128 characters", text);

export const anAddress: Parser<string> = (text) => {
  try {
    parseAddress(text);
    return text;
  } catch {
    return refuse("host:port, [ipv6]:port or unix:PATH (a path of at most 103 bytes)", text);
  }
};

export const aSwitch: Parser<boolean> = (text) => {
  if (/^(1|true|yes|on)$/i.test(text)) return true;
  return /^(0|false|no|off)$/i.test(text) ? false : refuse("true or false", text);
};

export function aCount(least: number, most = 2 ** 31 - 1): Parser<number> {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    return value >= least && value <= most ? value : refuse(`a whole number from ${least} to ${most}`, text);
  };
}

export const aWorkerCount: Parser<number | "auto"> = (text) => {
  if (text === "auto") return text;
  return /^[1-9]\d*$/.test(text) && Number(text) <= MAX_WORKERS
    ? Number(text)
    : refuse(`auto, or a number from 1 to ${MAX_WORKERS}`, text);
};

/** Returns its standard name. */
export const anEncoding: Parser<string> = (text) => {
  try {
    return new TextDecoder(text).encoding;
  } catch {
    return refuse("an encoding's name, such as utf-8, windows-1250 or shift_jis", text);
  }
};

export const anInteger: Parser<number> = (text) =>
  /^-?\d{1,9}$/.test(text) ? Number(text) : refuse("a whole number", text);

export function aNumber(least = -Infinity, most = Infinity, whole = false): Parser<number> {
  const bounds = [least > -Infinity && `at least ${least}`, most < Infinity && `at most ${most}`].filter(Boolean);
  const expected = `a ${whole ? "whole " : ""}number${bounds.length > 0 ? ` of ${bounds.join(" and ")}` : ""}`;
  return (text) => {
    const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : Number.NaN;
    const fits = (whole ? Number.isSafeInteger(value) : Number.isFinite(value)) && value >= least && value <= most;
    return fits ? value : refuse(expected, text);
  };
}

export const aPeer: Parser<{ name: string; target: string }> = (text) => {
  const [, name, target = ""] =
    /^([\w.-]{1,64})=(.+)$/.exec(text) ?? refuse("NAME=TARGET, such as north=10.0.0.5:50051", text);
  for (const address of target.split(",")) anAddress(address);
  return { name: name as string, target };
};

export function aChoice<const Choice extends string>(...choices: Choice[]): Parser<Choice> {
  return (text) => choices.find((choice) => choice === text) ?? refuse(`one of ${choices.join(", ")}`, text);
}

export const anOrigin: Parser<string> = (text) =>
  isOrigin(text) ? text : refuse("an origin with no path, such as https://app.example.com", text);

export const aSafeUrl: Parser<string> = (text) =>
  isSafeUrl(text) ? text : refuse("an https URL, or an http one on this machine", text);

/** "off" is undefined. */
export function orOff<Value>(parser: Parser<Value>): Parser<Value | undefined> {
  return (text) => {
    try {
      return text === "off" ? undefined : parser(text);
    } catch (cause) {
      throw new Error((cause as Error).message.replace("takes ", "takes off, or "), { cause });
    }
  };
}

/** In bytes. */
export function aSize(least: number, most = 2 ** 31 - 1): Parser<number> {
  return (text) => {
    const [, amount, unit = "", binary] = /^(\d+) ?(?:([KMGT])(i)?)?B?$/i.exec(text) ?? [];
    const bytes = Number(amount) * (binary ? 1024 : 1000) ** (unit ? "KMGT".indexOf(unit.toUpperCase()) + 1 : 0);
    return bytes >= least && bytes <= most
      ? bytes
      : refuse(`a size from ${least} to ${most} bytes, such as 16KiB or 4MiB`, text);
  };
}

const MS_PER_UNIT: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** In milliseconds. */
export function aDuration(leastMs = 1): Parser<number> {
  return (text) => {
    const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(text) ?? [];
    const ms = Math.round(Number(amount) * (MS_PER_UNIT[unit] ?? Number.NaN));
    if (ms >= leastMs && ms <= 24 * 86_400_000) return ms;
    return refuse(`a duration from ${leastMs}ms to 24d, such as 30s, 5m or 2h`, text);
  };
}

/** Names the flag in a parser's error. */
export function parseFlag<Value>(flag: string, parser: Parser<Value>, text: string): Value {
  try {
    return parser(text);
  } catch (cause) {
    throw new Error(`${flag} ${(cause as Error).message}`, { cause });
  }
}

/** Puts the flag to blame in front of a failure's message. */
export async function blaming<Result>(flag: string, work: Promise<Result>): Promise<Result> {
  try {
    return await work;
  } catch (cause) {
    const detail =
      (cause as Error).name === "RpcError" && (cause as Error).cause instanceof Error
        ? ((cause as Error).cause as Error)
        : undefined;
    throw new Error(`${flag}: ${(cause as Error).message}${detail ? ` (${detail.message})` : ""}`, { cause });
  }
}
