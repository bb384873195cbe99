import type { StatusObject } from "grpc-js-engine";
import { Status } from "../../core/status.js";
import { ErrorCode } from "../../wire/http2/protocol.js";
import type { Ending } from "../connection.js";

/**
 * grpc-js knows how far a call got, but hands out only a code and a text, which a server could have sent too. These
 * private fields hold the facts. If a release moves them, no ending counts as unbegun.
 */
interface ResolvingCall {
  readonly child?: { readonly underlyingCalls?: readonly { readonly call?: BalancedCall }[] } | null;
}

interface BalancedCall {
  /** Null until there is an HTTP/2 stream. */
  readonly child?: {
    readonly httpStatusCode?: number;
    readonly connectionDropped?: boolean;
    readonly finalStatus?: { readonly rstCode?: number } | null;
    readonly http2Stream?: { readonly rstCode?: number };
  } | null;
}

/** How a call of grpc-js's came by its status, and the response's HTTP status if there was one. */
export function endingOf(call: object, status: StatusObject): { ending: Ending; httpStatus?: string | undefined } {
  const { child } = call as ResolvingCall;
  const tries = child?.underlyingCalls;
  const sent = child === null ? null : tries?.length === 1 ? tries[0]?.call?.child : undefined;
  const code = status.code as number;
  // Past its deadline, another attempt would have no time either.
  if (code === Status.DEADLINE_EXCEEDED) return { ending: "answered" };
  if (sent === null) return { ending: "unbegun" };
  if (!sent?.http2Stream) return { ending: "answered" };
  const { httpStatusCode, connectionDropped, finalStatus, http2Stream } = sent;
  if (httpStatusCode === undefined)
    return { ending: http2Stream.rstCode === ErrorCode.REFUSED_STREAM ? "unbegun" : "broken" };
  const lost = code === Status.UNAVAILABLE && (connectionDropped || http2Stream.rstCode) && isBare(status);
  return {
    ending: lost || finalStatus?.rstCode !== undefined ? "broken" : "answered",
    httpStatus: `${httpStatusCode}`,
  };
}

/** As the statuses are that grpc-js makes itself. */
function isBare({ metadata }: StatusObject): boolean {
  return Object.keys(metadata.getMap()).length === 0;
}
