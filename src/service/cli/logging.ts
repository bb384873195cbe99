import { type Logger, pino } from "pino";

/** Logs to standard error: JSON lines, or plain text on a terminal. Writes are synchronous, so a crash loses none. */
export async function createLogger(level: string, serverId: string): Promise<Logger> {
  const options = { level, base: { serverId }, timestamp: pino.stdTimeFunctions.isoTime };
  if (!process.stderr.isTTY) {
    const formatters = { level: (label: string): object => ({ level: label }) };
    return pino({ ...options, formatters }, pino.destination({ fd: 2, sync: true }));
  }
  const { build } = await import("pino-pretty");
  return pino(options, build({ destination: 2, sync: true, singleLine: true, ignore: "serverId" }));
}
