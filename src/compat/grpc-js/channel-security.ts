import type { Socket } from "node:net";
import { type ConnectionOptions, checkServerIdentity, connect } from "node:tls";
import type { CallCredentials, ChannelCredentials, ChannelOptions, experimental } from "@grpc/grpc-js";
import type { ChannelTarget } from "./channel-target.js";
import { splitHostPort } from "./host-port.js";

/** Before grpc-js 1.13, credentials give the options for a handshake and do not make it. */
interface OlderCredentials {
  _isSecure(): boolean;
  _getConnectionOptions(): ConnectionOptions | null;
  _getCallCredentials(): CallCredentials;
  _ref?(): void;
  _unref?(): void;
}

/** What makes the handshakes for the credentials of any copy. */
export function securityOf(
  credentials: ChannelCredentials,
  target: ChannelTarget,
  options: ChannelOptions,
): experimental.SecureConnector {
  if (typeof credentials._createSecureConnector === "function")
    return credentials._createSecureConnector(target.uri, options);
  const older = credentials as unknown as OlderCredentials;
  const name = options["grpc.ssl_target_name_override"] || (splitHostPort(target.ownAuthority)?.host ?? "localhost");

  function handshake(plain: Socket): Promise<Socket> {
    const given = older._getConnectionOptions();
    if (!given) throw new Error("Credentials not loaded");
    const check = given.checkServerIdentity ?? checkServerIdentity;
    const tls = {
      ...given,
      socket: plain,
      servername: name,
      ALPNProtocols: ["h2"],
      enableTrace: options["grpc-node.tls_enable_trace"] === 1,
      checkServerIdentity: (_host, certificate) => check(name, certificate),
    } satisfies ConnectionOptions & { enableTrace: boolean };
    return new Promise((resolve, reject) => {
      const socket = connect(tls, () => resolve(socket)).on("error", reject);
    });
  }

  older._ref?.();
  return {
    connect: async (socket) =>
      older._isSecure() ? { socket: await handshake(socket), secure: true } : { socket, secure: false },
    waitForReady: async () => {},
    getCallCredentials: () => older._getCallCredentials(),
    destroy: () => older._unref?.(),
  };
}
