import type { ClientHttp2Session, ClientHttp2Stream } from "node:http2";
import type { experimental } from "@grpc/grpc-js";

// The client reads two private fields of grpc-js, and only here. The dependency's range is narrow for that reason,
// and no call would succeed in the tests if either moved.

export type Subchannel = ReturnType<experimental.SubchannelInterface["getRealSubchannel"]>;
export type SubchannelCall = ReturnType<Subchannel["createCall"]>;
export type SubchannelListener = Parameters<Subchannel["createCall"]>[3];

/** Health watches and probes go straight on the session, where they neither count as calls nor keep a process alive. */
export function sessionOf(subchannel: Subchannel): ClientHttp2Session | undefined {
  return (subchannel as unknown as { transport: { session: ClientHttp2Session } | null }).transport?.session;
}

export function streamOf(call: SubchannelCall): ClientHttp2Stream {
  return (call as unknown as { http2Stream: ClientHttp2Stream }).http2Stream;
}
