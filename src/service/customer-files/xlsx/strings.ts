import type { Part } from "./archive.js";
import type { Allowance } from "./limits.js";
import { readXml } from "./xml.js";

/** The format writes what XML cannot hold as _x000D_, and such a text's own underscore as _x005F_. */
export function unescapeText(text: string): string {
  return text.replace(/_x([\da-fA-F]{4})_/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)));
}

/** Gathers a shared or an inline string from its runs, without the phonetic ones, which are a guide to reading it. */
export class RichText {
  #whole = "";
  #run = "";

  text(text: string, element: string): void {
    if (element === "t") this.#run += text;
  }

  close(name: string, parent: string): void {
    if (name !== "t") return;
    if (parent !== "rPh") this.#whole += unescapeText(this.#run);
    this.#run = "";
  }

  take(): string {
    const whole = this.#whole;
    this.#whole = "";
    return whole;
  }
}

export async function readSharedStrings(part: Part, allowance: Allowance): Promise<string[]> {
  const strings: string[] = [];
  const rich = new RichText();
  await readXml(part, {
    open() {},
    text: (text, element) => rich.text(text, element),
    close(name, parent) {
      rich.close(name, parent);
      if (name !== "si") return;
      allowance.spend("strings");
      strings.push(rich.take());
    },
  });
  return strings;
}
