import pg from "pg";
import { asBuffer } from "../../core/bytes.js";
import type { Parameter, SqlValue } from "./database.js";
import { ownsSession } from "./postgres-pool.js";
import { statementNamer } from "./postgres-statements.js";

export interface Statement {
  /** With `?` for parameters. It is one of a fixed few, since each is kept. */
  readonly sql: string;
  readonly parameters?: readonly Parameter[];
}

const BYTEA_OID = 17;

const statementOf = statementNamer("wirebeat_piped_");
/** The names that each connection is known to have prepared. */
const prepared = new WeakMap<pg.PoolClient, Set<string>>();

/**
 * Runs statements in order, in one round trip, and returns each one's rows. The first that fails ends it, and the error's
 * `completed` is the number that are known to have run. Behind a pooler they are unnamed, and so leave nothing in the session.
 */
export function pipeline(client: pg.PoolClient, statements: readonly Statement[]): Promise<unknown[][]> {
  const named = ownsSession(client);
  const known = prepared.get(client) ?? new Set();
  prepared.set(client, known);
  return new Promise((resolve, reject) => {
    const parsing: string[] = [];
    let completed = 0;
    const onParsed = (): unknown => known.add(parsing.shift() as string);
    const onCompleted = (): unknown => completed++;
    let wire: pg.Connection | undefined;
    // The driver's query already collects several results, as it must for a text of several statements.
    const query = new pg.Query("", (error, results) => {
      wire?.off("parseComplete", onParsed).off("commandComplete", onCompleted);
      if (error) reject(Object.assign(error, { completed }));
      else resolve([results].flat().map(({ rows }) => rows));
    });
    query.submit = (connection) => {
      wire = connection.on("commandComplete", onCompleted);
      if (named) connection.on("parseComplete", onParsed);
      connection.stream.cork();
      for (const { sql, parameters = [] } of statements) {
        const { name, text } = statementOf(sql);
        if (!named) {
          connection.parse({ name: "", types: [], text }, true);
        } else if (!known.has(name) && !parsing.includes(name)) {
          connection.parse({ name, types: [], text }, true);
          parsing.push(name);
        }
        connection.bind({ statement: named ? name : "", values: parameters.map(toWire) }, true);
        connection.describe({ type: "P" }, true);
        connection.execute({}, true);
      }
      connection.sync();
      connection.stream.uncork();
    };
    client.query(query);
  });
}

/** The driver sends a Buffer in PostgreSQL's binary form, and a string as text. */
function toWire(value: Parameter): string | Buffer | null {
  if (value === null || typeof value === "string") return value;
  if (typeof value === "number") return String(value);
  if (value instanceof Uint8Array) return asBuffer(value);
  return value[0] instanceof Uint8Array ? toByteaArray(value as Uint8Array[]) : `{${value.map(toElement).join()}}`;
}

function toElement(value: SqlValue): string {
  if (typeof value !== "string") return String(value ?? "NULL");
  return `"${value.includes('"') || value.includes("\\") ? value.replace(/["\\]/g, "\\$&") : value}"`;
}

function toByteaArray(items: readonly Uint8Array[]): Buffer {
  // Dimensions, whether any is null, the items' type, their number, and the first index.
  const head = [1, 0, BYTEA_OID, items.length, 1];
  const bytes = Buffer.allocUnsafe(items.reduce((sum, { length }) => sum + 4 + length, 4 * head.length));
  let at = 0;
  for (const field of head) at = bytes.writeInt32BE(field, at);
  for (const item of items) {
    at = bytes.writeInt32BE(item.length, at);
    bytes.set(item, at);
    at += item.length;
  }
  return bytes;
}
