// For the calls whose body has no say in their request.

import type { RequestReader, Translation } from "../web/exchange.js";

/** Fails only when the handler asks, so that a caller who may not call learns nothing of the request's fields. */
export function refusing(error: unknown): RequestReader {
  return {
    read() {
      throw error;
    },
    onReadable() {},
    discard() {},
  };
}

/** For a route that has no body. One that comes all the same is passed over. */
export const NO_BODY: Translation = {
  compressed: false,
  maxBodyBytes: (maxMessageBytes) => maxMessageBytes,
  requests: () => [new Uint8Array()],
};
