import { type Account, type Claim, SMALL_MESSAGE_BYTES } from "../core/budget.js";
import type { Forecast } from "./forecast.js";

/** What one call holds of its connection's budget: its one request, and a claim on room for its response. */
export class CallRoom {
  readonly #account: Account;
  readonly #forecast: Forecast;
  #requestBytes = 0;
  #inUse = false;
  #claim: Claim | undefined;

  constructor(account: Account, forecast: Forecast) {
    this.#account = account;
    this.#forecast = forecast;
  }

  /** The request has left its stream, and counts until the call ends. */
  hold(requestBytes: number): void {
    if (requestBytes <= SMALL_MESSAGE_BYTES) return;
    this.#requestBytes = requestBytes;
    this.#account.countUnread(requestBytes);
  }

  /** Whether the handler may begin. One that is likely to give a large response waits for room, and hears `onRoom`. */
  begin(call: { onRoom(): void }): boolean {
    if (!this.#hasRoom(call)) return false;
    if (this.#requestBytes > 0 && !this.#inUse) {
      this.#inUse = true;
      this.#account.countUnread(-this.#requestBytes);
      this.#account.countInUse(this.#requestBytes);
    }
    return true;
  }

  /** Returns false if the connection holds too much to take another response. */
  takes(responseBytes: number): boolean {
    this.#forecast.note(responseBytes);
    return !this.#account.overdrawn;
  }

  /** From here on, the stream counts what it has yet to send. */
  endClaim(): void {
    this.#claim?.end();
  }

  release(): void {
    this.#forecast.known = true;
    this.endClaim();
    if (this.#requestBytes === 0) return;
    if (this.#inUse) this.#account.countInUse(-this.#requestBytes);
    else this.#account.countUnread(-this.#requestBytes);
    this.#requestBytes = 0;
  }

  #hasRoom(call: { onRoom(): void }): boolean {
    if (this.#claim) return this.#claim.granted;
    if (!this.#forecast.known) return this.#forecast.mayTry(() => call.onRoom());
    const bytes = this.#forecast.bytesFor(this.#account);
    if (bytes > 0) this.#claim = this.#account.claimFirst(bytes, call);
    return this.#claim?.granted !== false;
  }
}
