/** The part of pino's logger that Wirebeat uses. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** A logger that adds `context` to every line. */
export function withContext(logger: Logger, context: object): Logger {
  const at =
    (level: keyof Logger): Logger["info"] =>
    (fields, message) =>
      logger[level]({ ...context, ...fields }, message);
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
