import { formatAddress } from "../../core/address.js";
import type { BackendView } from "./chooser.js";

/**
 * Gives each key to the backend that scores highest for it (rendezvous hashing). A score depends on the key and the
 * backend alone, so all clients agree, and a key moves only if its backend leaves or a new one outscores that.
 * Clients of different releases have to agree too, so the scores must never change.
 */
export class Affinity<Backend extends BackendView> {
  readonly #backends: Backend[];
  readonly #seeds: Int32Array;

  /** A backend goes by its address, however a client names it, unless another of `all` has the same. */
  constructor(usable: readonly Backend[], all: readonly BackendView[]) {
    const counts = new Map<string, number>();
    for (const { endpoint } of all) {
      const address = formatAddress(endpoint.address);
      counts.set(address, (counts.get(address) ?? 0) + 1);
    }
    const named = usable.map((backend) => {
      const address = formatAddress(backend.endpoint.address);
      return {
        backend,
        name: counts.get(address) === 1 ? address : `${address} ${formatAddress(backend.endpoint.target)}`,
      };
    });
    // Equal scores go to the first, which must not depend on the order of the targets.
    named.sort((one, other) => (one.name < other.name ? -1 : 1));
    this.#backends = named.map(({ backend }) => backend);
    this.#seeds = Int32Array.from(named, ({ name }) => hash(name));
  }

  ownerOf(key: string): Backend | undefined {
    const seeds = this.#seeds;
    const keyHash = hash(key);
    let owner = 0;
    let best = -Infinity;
    for (let at = 0; at < seeds.length; at++) {
      const score = mix(keyHash ^ (seeds[at] as number));
      if (score <= best) continue;
      best = score;
      owner = at;
    }
    return this.#backends[owner];
  }
}

/** FNV-1a, over UTF-16 code units. */
function hash(text: string): number {
  let bits = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) bits = Math.imul(bits ^ text.charCodeAt(at), 0x01000193);
  return mix(bits);
}

/** MurmurHash3's finalizer, in which each bit of the input changes half of the output's. */
function mix(input: number): number {
  let bits = Math.imul(input ^ (input >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return bits ^ (bits >>> 16);
}
