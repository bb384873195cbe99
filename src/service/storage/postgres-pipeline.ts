import pg from "pg";
import type { SqlValue } from "./database.js";

export type Parameter = SqlValue | readonly SqlValue[];

export interface Statement {
  /** With `?` for parameters. */
  readonly sql: string;
  readonly parameters?: readonly Parameter[];
}

/**
 * Runs statements in order, in one round trip, and returns each one's rows. The first that fails ends it.
 * They are unnamed, so they leave nothing behind in the session.
 */
export function pipeline(client: pg.ClientBase, statements: readonly Statement[]): Promise<unknown[][]> {
  return new Promise((resolve, reject) => {
    // The driver's query already collects several results, as it must for a text of several statements.
    const query = new pg.Query("", (error, results) => {
      if (error) reject(error);
      else resolve([results].flat().map(({ rows }) => rows));
    });
    query.submit = (connection) => {
      connection.stream.cork();
      for (const { sql, parameters = [] } of statements) {
        let count = 0;
        connection.parse({ name: "", types: [], text: sql.replaceAll("?", () => `$${++count}`) }, true);
        connection.bind({ values: parameters.map(toWire) }, true);
        connection.describe({ type: "P" }, true);
        connection.execute({}, true);
      }
      connection.sync();
      connection.stream.uncork();
    };
    client.query(query);
  });
}

function toWire(value: Parameter): string | Buffer | null {
  if (value === null || typeof value === "string") return value;
  if (typeof value === "number") return String(value);
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
  return `{${value.map(toElement).join()}}`;
}

function toElement(value: SqlValue): string {
  if (value === null) return "NULL";
  if (value instanceof Uint8Array) return `"\\\\x${Buffer.from(value).toString("hex")}"`;
  return `"${String(value).replace(/["\\]/g, "\\$&")}"`;
}
