import type pg from "pg";
import type { Setting } from "./postgres-parameters.js";

const SCRAM = "scram-sha-256";

/** Holds one login to `require_auth` and `channel_binding=require`, neither of which the driver enforces. */
export class LoginGuard {
  readonly #setting: Setting;
  #method = "none";
  #bound = false;
  #serverProved = false;

  constructor(setting: Setting) {
    this.#setting = setting;
  }

  /** Call it before connecting, so that it hears the server before the driver does. */
  listenTo({ connection, ssl }: pg.Client): void {
    const asked = (method: string, mechanisms: readonly string[] = []): void => {
      this.#method = method;
      // The driver takes this mechanism whenever it is offered.
      this.#bound = Boolean(ssl) && mechanisms.includes("SCRAM-SHA-256-PLUS");
      // Before the driver can answer with the password.
      if (this.#refusal()) connection.stream.destroy(this.#refusal());
    };
    connection.on("authenticationCleartextPassword", () => asked("password"));
    connection.on("authenticationMD5Password", () => asked("md5"));
    connection.on("authenticationSASL", ({ mechanisms }) => asked(SCRAM, mechanisms));
    connection.on("authenticationSASLFinal", () => {
      this.#serverProved = true;
    });
  }

  /** Throws unless the login that has just succeeded was of the kind asked for. */
  checkOutcome(): void {
    if (this.#method === SCRAM && !this.#serverProved) throw new Error("the server broke off its SCRAM exchange");
    const refusal = this.#refusal();
    if (refusal) throw refusal;
  }

  #refusal(): Error | undefined {
    if (this.#setting("channel_binding") === "require" && !this.#bound)
      return new Error("channel_binding is require, but the server does not use channel binding");
    const listed = this.#setting("require_auth")?.split(",");
    const allowed = listed?.[0]?.startsWith("!")
      ? !listed.includes(`!${this.#method}`)
      : listed?.includes(this.#method);
    return allowed === false
      ? new Error(`require_auth does not allow the server's method, ${this.#method}`)
      : undefined;
  }
}
