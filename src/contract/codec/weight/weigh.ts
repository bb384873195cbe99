import type { MessageType } from "../../../core/definition.js";
import { DECLARATION, type MessageDeclaration } from "../../kinds.js";
import { decode, isOwnStep } from "../codec.js";
import { declaredScale } from "./declared.js";
import { checkWeight } from "./limit.js";
import { probedScale } from "./probed.js";
import type { Scale } from "./scale.js";

/** A message that is within the limit, and ready for `decode`. */
export interface Weighed {
  readonly type: MessageType;
  readonly bytes: Uint8Array;
  readonly weight: number;
}

/** How a type in another format stands for one in its contract's own. */
export interface Carriage {
  readonly type: MessageType;
  /** Throws TooHeavy rather than make values that weigh more than `limit` on the way. */
  unwrap(bytes: Uint8Array, limit: number): Uint8Array;
}

/** The key of a type's `Carriage`. */
export const CARRIES: unique symbol = Symbol("wirebeat.carries");

/** The key of the `Scale` of a type that weighs its own messages. */
export const SCALE: unique symbol = Symbol("wirebeat.scale");

type Known = MessageType & {
  readonly [CARRIES]?: Carriage;
  readonly [SCALE]?: Scale;
  readonly [DECLARATION]?: MessageDeclaration;
};

const ways = new WeakMap<MessageType, Scale | Carriage>();

function findWay(type: Known): Scale | Carriage {
  // Such a type may be made for one request, so it is not worth remembering.
  const own = type[CARRIES] ?? type[SCALE];
  if (own) return own;
  // A type that was copied and given another decoder is no longer what it declares.
  const declaration = isOwnStep(type.decode) ? type[DECLARATION] : undefined;
  const way = declaration ? declaredScale(declaration) : probedScale((bytes) => type.decode(bytes));
  ways.set(type, way);
  return way;
}

/**
 * Throws TooHeavy if a message would decode to more than `limit`. One that is too short to weigh more than that or
 * than `spare` is not read, and is given the most that it could weigh.
 */
export function weigh(type: MessageType, bytes: Uint8Array, limit: number, spare: number): Weighed {
  const way = ways.get(type) ?? findWay(type);
  if ("unwrap" in way) return weigh(way.type, way.unwrap(bytes, limit), limit, spare);
  const ceiling = way.ceiling(bytes.length);
  const weight = ceiling <= spare && ceiling <= limit ? ceiling : checkWeight(way.weigh(bytes, limit), limit);
  return { type, bytes, weight };
}

export function decodeWithin<Message>(type: MessageType<Message>, bytes: Uint8Array, limit: number): Message {
  const weighed = weigh(type, bytes, limit, limit);
  return decode(weighed.type, weighed.bytes) as Message;
}
