const GROUP = 4;

/** Decodes gRPC-Web's text form, in which a sender may pad each piece that it writes, and a network may cut it anywhere. */
export class Base64Decoder {
  /** Less than a group. */
  #rest = "";

  decode(piece: Buffer): Buffer {
    const text = this.#rest + piece.toString("latin1").replace(/[^\w+/=-]+/g, "");
    const bytes = Buffer.allocUnsafe(text.length);
    let length = 0;
    let start = 0;
    for (let padding = text.indexOf("="); padding >= 0; padding = text.indexOf("=", start)) {
      if (padding > start) length += bytes.write(text.slice(start, padding), length, "base64");
      start = padding + 1;
    }
    const end = text.length - ((text.length - start) % GROUP);
    if (end > start) length += bytes.write(text.slice(start, end), length, "base64");
    this.#rest = text.slice(end);
    return bytes.subarray(0, length);
  }

  /** What a last group without padding holds. */
  end(): Buffer {
    return Buffer.from(this.#rest, "base64");
  }
}
