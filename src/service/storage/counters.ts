import type { Draft, Reader } from "./database.js";

/** A named number that starts at zero. */
export async function readCounter(reader: Reader, name: string): Promise<number> {
  return (await reader.get<{ value: number }>("SELECT value FROM counters WHERE name = ?", [name]))?.value ?? 0;
}

export async function addToCounter(draft: Draft, name: string, amount: number): Promise<void> {
  if (amount === 0) return;
  await draft.run(
    "INSERT INTO counters (name, value) VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = counters.value + excluded.value",
    [name, amount],
  );
}

/** Sets a counter, unless that would lower it. */
export async function raiseCounter(draft: Draft, name: string, value: number): Promise<void> {
  await draft.run(
    `INSERT INTO counters (name, value) VALUES (?, ?)
     ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE excluded.value > counters.value`,
    [name, value],
  );
}

export async function setCounter(draft: Draft, name: string, value: number): Promise<void> {
  await draft.run(
    "INSERT INTO counters (name, value) VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value",
    [name, value],
  );
}
