import { messageOf } from "./rpc-error.js";
import { contain, fieldOf, warnOf } from "./user-code.js";

/** The part of pino's logger that Wirebeat uses. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

type Level = keyof Logger;

function loggerOf(at: (level: Level) => Logger[Level]): Logger {
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

/**
 * A logger that never throws or rejects. A line that fails is tried again with only what any logger can write, since
 * the cause is often a value in it. If that fails too, the line is lost, and the process gets one warning.
 */
export function safeLogger(logger: Logger): Logger {
  let warned = false;
  const giveUp = (fault: unknown): void => {
    if (!warned) warnOf("the logger")(fault);
    warned = true;
  };
  return loggerOf((level) => (fields, message) => {
    const again = (): void => contain(() => logger[level](plain(fields), messageOf(message)), giveUp);
    contain(() => logger[level](fields, message), again);
  });
}

function plain(fields: object): object {
  const entries = keysOf(fields).map((key) => {
    const value = fieldOf(fields, key);
    if (typeof value === "number" || typeof value === "boolean") return [key, value];
    return [key, key === "err" || typeof value === "string" ? messageOf(value) : `[${typeof value}]`];
  });
  return Object.fromEntries(entries);
}

function keysOf(fields: object): string[] {
  try {
    return Object.keys(fields);
  } catch {
    return [];
  }
}

/** A logger that adds `context` to every line. It is safe if `logger` is. */
export function withContext(logger: Logger, context: object): Logger {
  const merged = (fields: object): object => {
    try {
      return { ...context, ...fields };
    } catch {
      return { ...context, ...plain(fields) };
    }
  };
  return loggerOf((level) => (fields, message) => logger[level](merged(fields), message));
}
