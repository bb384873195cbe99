// Tables whose keys name services and methods. An entry that is passed over in silence may be a guard that is off.

/** As much of a contract as names its methods. */
export interface NamedService {
  readonly fullName: string;
  /** By the keys of their handlers. */
  readonly methods: { readonly [key: string]: { readonly name: string; readonly alias?: string | undefined } };
}

/** With the inherited ones, since a table may be made on top of another. */
export function entriesOf<Value>(table: Readonly<Record<string, Value>>): [string, Value][] {
  const entries: [string, Value][] = [];
  for (const key in table) entries.push([key, table[key] as Value]);
  return entries;
}

/** The key of the method that is spelt so: as on the wire, which goes first, or as in code. */
export function findMethod({ methods }: NamedService, spelling: string): string | undefined {
  const all = Object.entries(methods);
  const found =
    all.find(([, { name }]) => name === spelling) ??
    all.find(([key, { alias }]) => key === spelling || alias === spelling) ??
    all.find(([, { name }]) => name.charAt(0).toLowerCase() + name.slice(1) === spelling);
  return found?.[0];
}

export function methodKey(service: NamedService, spelling: string, place: string): string {
  const key = findMethod(service, spelling);
  if (key !== undefined) return key;
  const keys = Object.keys(service.methods).join(", ");
  throw new TypeError(`${place}: ${service.fullName} has no method "${spelling}"; it has ${keys}`);
}

/** By each method's key. Throws for a method that the service lacks, and for two spellings that disagree. */
export function byMethod<Value>(
  entries: Iterable<readonly [spelling: string, value: Value]>,
  service: NamedService,
  place: string,
  agree: (one: Value, other: Value) => boolean = Object.is,
): Map<string, Value> {
  const values = new Map<string, Value>();
  const spellings = new Map<string, string>();
  for (const [spelling, value] of entries) {
    const key = methodKey(service, spelling, place);
    if (values.has(key) && !agree(values.get(key) as Value, value)) {
      const both = `"${spellings.get(key)}" and "${spelling}"`;
      throw new TypeError(`${place}: ${both} are one method of ${service.fullName}, and they disagree; keep one`);
    }
    values.set(key, value);
    spellings.set(key, spelling);
  }
  return values;
}

/** What a table by `package.Service` and `package.Service/Method` holds for one service. */
export interface ServiceEntries<Value> {
  readonly whole: Value | undefined;
  /** By each method's name on the wire. */
  readonly methods: ReadonlyMap<string, Value>;
}

export function entriesFor<Value>(
  table: Iterable<readonly [name: string, value: Value]>,
  service: NamedService,
  place: string,
  agree?: (one: Value, other: Value) => boolean,
): ServiceEntries<Value> {
  const { fullName } = service;
  const own: [string, Value][] = [];
  let whole: Value | undefined;
  for (const [name, value] of table) {
    const rest = name.slice(fullName.length + 1);
    if (name === fullName) whole = value;
    else if (name === `${fullName}/${rest}`) {
      if (findMethod(service, rest) === undefined) {
        const names = Object.values(service.methods).map((method) => method.name);
        throw new TypeError(`${place}: "${name}" names no method; ${fullName} has ${names.join(", ")}`);
      }
      own.push([rest, value]);
    } else if (name === `${fullName}.${rest}` && findMethod(service, rest) !== undefined) {
      throw new TypeError(`${place}: write "${name}" as "${fullName}/${rest}"`);
    }
  }
  const found = [...byMethod(own, service, place, agree)];
  return { whole, methods: new Map(found.map(([key, value]) => [service.methods[key]?.name as string, value])) };
}
