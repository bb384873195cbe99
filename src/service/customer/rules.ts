import type { Address, Customer } from "../../shipped-contracts.js";
import type { FieldChecks } from "../field-checks.js";

export const MAX_TEXT_CHARACTERS = 256;
// Two of these make a whole name, and an entry of a PostgreSQL index holds 2,704 bytes.
const MAX_KEY_BYTES = 1300;

const ADDRESS_PARTS: Readonly<Record<string, keyof Address>> = {
  "address.number": "number",
  "address.street_name": "streetName",
  "address.suburb": "suburb",
  "address.city": "city",
  "address.country": "country",
};
const OWN_FIELDS: Readonly<Record<string, "firstName" | "lastName" | "email">> = {
  first_name: "firstName",
  last_name: "lastName",
  email: "email",
};
/** The fields that a caller can set, as an update mask names them. */
const PATHS = [...Object.keys(OWN_FIELDS), ...Object.keys(ADDRESS_PARTS)];
/** A mask that is inferred from a PATCH also names these, if the body has them. */
const SERVER_FIELDS = ["id", "etag", "create_time", "update_time"];

// Deliberately loose: only sending a message can tell whether an address is real. It refuses what a slip or a paste leaves.
const EMAIL = /^[^\s\p{Cf}@,;:<>]+@[^\s\p{Cf}@,;:<>.]+(\.[^\s\p{Cf}@,;:<>.]+)*$/u;

/** For comparing and searching without regard to case, in the same way on every database. */
export function foldCase(text: string): string {
  // Lower-casing spells a sigma by what follows it, which would part a prefix from its word.
  return text.normalize("NFC").toLowerCase().replaceAll("ς", "σ");
}

/** Normalising makes a few characters three times as long. Text that is too long anyway is refused as that. */
function fitsIndex(text: string): boolean {
  if (text.length * 9 <= MAX_KEY_BYTES || [...text.slice(0, 1000)].length > MAX_TEXT_CHARACTERS) return true;
  return Buffer.byteLength(foldCase(text)) <= MAX_KEY_BYTES;
}

function valueAt(customer: Customer, path: string): string {
  const part = ADDRESS_PARTS[path];
  return part ? (customer.address?.[part] ?? "") : customer[OWN_FIELDS[path] as "email"];
}

function checkFields(customer: Customer, paths: readonly string[], checks: FieldChecks): void {
  for (const path of paths) {
    const value = valueAt(customer, path);
    const field = `customer.${path}`;
    if (path in OWN_FIELDS && !fitsIndex(value))
      checks.require(false, field, `must be at most ${MAX_KEY_BYTES} bytes once it is normalised`);
    if (path === "email") {
      if (checks.name(value, field, MAX_TEXT_CHARACTERS)) {
        checks.require(EMAIL.test(value), field, "must be an e-mail address, such as name@example.com");
      }
    } else if (path !== "first_name" || checks.require(value.trim() !== "", field, "is required")) {
      checks.text(value, field, MAX_TEXT_CHARACTERS);
    }
  }
}

export function checkNewCustomer(customer: Customer | undefined, checks: FieldChecks): void {
  if (!checks.require(customer !== undefined, "customer", "is required") || !customer) return;
  checks.require(customer.id >= 0, "customer.id", "must be positive, or 0 to let the server choose");
  checkFields(customer, PATHS, checks);
}

/** Returns the single fields that the update sets. */
export function checkUpdate(customer: Customer | undefined, mask: readonly string[], checks: FieldChecks): string[] {
  if (!checks.require(customer !== undefined, "customer", "is required") || !customer) return [];
  checks.require(customer.id > 0, "customer.id", "must be positive");
  const covers = (entry: string, path: string): boolean =>
    entry === "*" || entry === path || path.startsWith(`${entry}.`);
  const wanted = mask.filter((entry) => !SERVER_FIELDS.includes(entry));
  const unknown = (wanted.length > 0 ? wanted : mask).find((entry) => !PATHS.some((path) => covers(entry, path)));
  if (unknown !== undefined) {
    const shown = JSON.stringify(unknown.slice(0, 40));
    checks.require(false, "update_mask", `cannot set ${shown}; it takes *, address, ${PATHS.join(", ")}`);
  }
  const paths = PATHS.filter((path) =>
    mask.length === 0 ? valueAt(customer, path) !== "" : mask.some((entry) => covers(entry, path)),
  );
  checkFields(customer, paths, checks);
  return paths;
}

export function applyUpdate(stored: Customer, update: Customer, paths: readonly string[]): Customer {
  const pick = (path: string): string => valueAt(paths.includes(path) ? update : stored, path);
  const gather = (fields: Readonly<Record<string, string>>): Record<string, string> =>
    Object.fromEntries(Object.entries(fields).map(([path, key]) => [key, pick(path)]));
  return { ...stored, ...gather(OWN_FIELDS), address: gather(ADDRESS_PARTS) as unknown as Address };
}

/** An address with no parts is no address. */
export function tidyAddress(address: Address | undefined): Address | undefined {
  return address && (address.number || address.streetName || address.suburb || address.city || address.country)
    ? address
    : undefined;
}

/** Whether a new customer says nothing that the stored one does not. */
export function isStoredAs(customer: Customer, stored: Customer | undefined): boolean {
  if (!stored || (customer.id !== 0 && customer.id !== stored.id)) return false;
  return PATHS.every((path) => valueAt(customer, path) === valueAt(stored, path));
}
