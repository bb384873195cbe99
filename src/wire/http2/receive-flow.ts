import { clock } from "../../core/clock.js";
import { type Account, SMALL_MESSAGE_BYTES } from "../budget.js";
import type { FrameWriter } from "./frame-writer.js";
import { ConnectionError, DEFAULT_WINDOW, ErrorCode, Frame } from "./protocol.js";

const MIB = 1024 * 1024;
// A stream's receive window starts at this, and grows with the measured link as far as the budget allows.
const FIRST_WINDOW = 2 * MIB;
// Three gigabits a second over 40 ms.
const MAX_MEASURED_WINDOW = 16 * MIB;
/** The first word of the PINGs that measure the link. */
export const MEASURING_PING = 1;

export interface ReceiveFlowOwner {
  /** Sends a SETTINGS frame, with the initial window or with nothing. */
  announce(window?: number): void;
  /** Every stream's window has shrunk, so those that are being read may have to ask for more. */
  onSqueezed(): void;
}

/**
 * What we let a connection's peer send (RFC 9113, section 6.9). Each stream's window follows one setting. That grows
 * with the link's bandwidth and delay, and shrinks to a small message's worth while the connection holds too much.
 * The connection's own window is given back on arrival, so that one stalled stream does not stop the others.
 */
export class ReceiveFlow {
  /** As last announced. */
  streamWindow: number;
  /** The largest stream window so far. Go's net/http may go on using one after it has acknowledged a smaller. */
  tolerated: number;
  squeezed = false;
  /** Whether some stream has given its window back since the last measurement. */
  consumed = false;
  readonly #account: Account;
  readonly #writer: FrameWriter;
  readonly #owner: ReceiveFlowOwner;
  /** The stream window that the link needs. The connection's is twice that. */
  #linkWindow: number;
  #credit = DEFAULT_WINDOW;
  #unacknowledged = 1;
  /** Since the last measurement began or ended. */
  #received = 0;
  #measuringSince: number | undefined;
  #bestBandwidth = 0;
  /** In windows. Measurements that change nothing grow rarer, as some peers count PINGs. */
  #gap = 0.25;

  constructor(account: Account, writer: FrameWriter, owner: ReceiveFlowOwner) {
    this.#account = account;
    this.#writer = writer;
    this.#owner = owner;
    this.#linkWindow = this.#affordable(FIRST_WINDOW, 32);
    this.streamWindow = this.#linkWindow;
    this.tolerated = this.#linkWindow;
  }

  /** Follows the first SETTINGS, which must announce `streamWindow`. */
  open(): void {
    this.#giveBack();
  }

  use(bytes: number): void {
    this.#received += bytes;
    this.#credit -= bytes;
    if (this.#credit < 0)
      throw new ConnectionError(ErrorCode.FLOW_CONTROL_ERROR, "more was sent than the window allows");
  }

  afterRead(): void {
    const account = this.#account;
    if (!this.squeezed && account.crowded) {
      this.squeezed = true;
      this.#announce(SMALL_MESSAGE_BYTES);
      this.#owner.onSqueezed();
    } else if (this.squeezed && this.#unacknowledged === 0 && account.held < account.share / 2) {
      this.squeezed = false;
      this.#linkWindow = this.#affordable(this.#linkWindow, 4);
      this.#announce(this.#linkWindow);
    }
    // Until the peer has heard that its streams' windows have shrunk, only this one holds it back.
    if (this.#credit <= this.#linkWindow * 1.5 && !(this.squeezed && this.#unacknowledged > 0)) this.#giveBack();
    if (this.#received >= this.#linkWindow * this.#gap && this.#measuringSince === undefined) this.#measure();
  }

  /** Gives the connection's window back early, if that much of it is used. The peer sees a sign of life. */
  giveBackFrom(bytes: number): void {
    if (this.#linkWindow * 2 - this.#credit >= bytes && !this.squeezed) this.#giveBack();
  }

  onSettingsAck(): void {
    if (this.#unacknowledged > 0) this.#unacknowledged--;
  }

  /** What came during the PING's round trip is what the link holds. Returns whether that PING was awaited. */
  onMeasured(): boolean {
    if (this.#measuringSince === undefined) return false;
    const bandwidth = this.#received / (clock.now() - this.#measuringSince);
    // More bytes at no higher a rate would mean only that they queue somewhere.
    const limiting = this.#received >= this.#linkWindow / 2 && bandwidth >= this.#bestBandwidth * 0.9;
    // A larger window does nothing for a reader that has stalled.
    const wanted = this.consumed || this.#account.held < this.#linkWindow / 4;
    this.consumed = false;
    const wider = this.#affordable(Math.min(this.#received * 4, MAX_MEASURED_WINDOW), 4);
    this.#bestBandwidth = Math.max(this.#bestBandwidth, bandwidth);
    this.#measuringSince = undefined;
    this.#received = 0;
    if (limiting && wanted && wider > this.#linkWindow && !this.squeezed) {
      this.#gap = 0.25;
      this.#linkWindow = wider;
      this.#announce(wider);
    } else {
      this.#gap = Math.min(this.#gap * 2, 1024);
    }
    return true;
  }

  #affordable(window: number, partOfShare: number): number {
    return Math.max(Math.min(window, Math.floor(this.#account.share / partOfShare)), DEFAULT_WINDOW);
  }

  #measure(): void {
    this.#received = 0;
    if (this.squeezed || this.#linkWindow >= MAX_MEASURED_WINDOW) return;
    this.#measuringSince = clock.now();
    this.#writer.control(Frame.PING, 0, 0, [MEASURING_PING, 0]);
  }

  #announce(window: number): void {
    this.streamWindow = window;
    this.tolerated = Math.max(this.tolerated, window);
    this.#unacknowledged++;
    this.#owner.announce(window);
  }

  #giveBack(): void {
    this.#writer.control(Frame.WINDOW_UPDATE, 0, 0, [this.#linkWindow * 2 - this.#credit]);
    this.#credit = this.#linkWindow * 2;
  }
}
