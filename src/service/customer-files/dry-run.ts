import type { Customer, ImportFailure } from "../../shipped-contracts.js";
import { checkNewCustomer, foldCase, isStoredAs } from "../customer/rules.js";
import { FieldChecks } from "../field-checks.js";
import { connectSqlite } from "../storage/sqlite-driver.js";

type Verdict = Pick<ImportFailure, "reason" | "identical"> | undefined;

/** For a dry run, in which the server keeps nothing between batches: finds what the file alone would have refused. */
export class DryRun {
  /** Temporary, and on disk so that memory stays flat. */
  readonly #rows = connectSqlite("").exec(
    "CREATE TABLE seen (email TEXT UNIQUE, id INTEGER UNIQUE, place TEXT, customer TEXT); BEGIN",
  );
  readonly #find = this.#rows.prepare<[string, number], { place: string; customer: string }>(
    "SELECT place, customer FROM seen WHERE email = ? OR id = ?",
  );
  readonly #insert = this.#rows.prepare("INSERT INTO seen VALUES (?, nullif(?, 0), ?, ?)");

  judge(customer: Customer, place: string): Verdict {
    const checks = new FieldChecks();
    checkNewCustomer(customer, checks);
    if (checks.violations.length > 0) return { reason: checks.summary, identical: false };
    const email = foldCase(customer.email);
    const earlier = this.#find.get(email, customer.id);
    if (earlier)
      return {
        reason: `${earlier.place} has the same id or e-mail address`,
        identical: isStoredAs(customer, JSON.parse(earlier.customer)),
      };
    this.#insert.run(email, customer.id, place, JSON.stringify(customer));
    return undefined;
  }

  close(): void {
    this.#rows.close();
  }
}
