interface NamedStatement {
  readonly name: string;
  readonly text: string;
}

/**
 * Returns what gives each SQL text PostgreSQL's numbered parameters, and a name that it keeps. Whoever tracks for
 * itself what a connection has prepared needs a prefix of its own.
 */
export function statementNamer(prefix: string): (sql: string) => NamedStatement {
  const known = new Map<string, NamedStatement>();
  return (sql) => {
    let statement = known.get(sql);
    if (!statement) {
      let count = 0;
      statement = { name: `${prefix}${known.size}`, text: sql.replaceAll("?", () => `$${++count}`) };
      known.set(sql, statement);
    }
    return statement;
  };
}
