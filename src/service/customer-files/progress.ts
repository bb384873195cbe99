import { note } from "../../cli/output.js";

/** One line on a terminal that is written over as the work goes on. Anywhere else it shows nothing. */
export class Progress {
  #visible = false;

  show(text: string): void {
    if (!process.stderr.isTTY) return;
    process.stderr.write(`\r${text}\x1b[K`);
    this.#visible = true;
  }

  /** A line that stays. */
  note(text: string): void {
    this.clear();
    note(text);
  }

  clear(): void {
    if (this.#visible) process.stderr.write("\r\x1b[K");
    this.#visible = false;
  }
}
