import { parseTargets } from "../../client/targets.js";
import { isLocal } from "../../core/address.js";
import { readTrimmed } from "../../flags/secret-file.js";
import { type ChannelOptions, connect } from "../../index.js";
import { mintToken, readSecret } from "../../run/tokens.js";
import { DIRECT_CHANNEL } from "../queue/direct.js";
import type { PeerLink } from "../queue/senders.js";
import type { ServeSettings } from "./serve-settings.js";

const TOKEN_MS = 5 * 60_000;

/** Channels to the nodes that --peer names. A name given more than once is one peer with several replicas. */
export function connectPeers(settings: ServeSettings, serverId: string): Map<string, PeerLink> {
  const { tlsCert: cert, tlsKey: key, insecure } = settings;
  const ca = settings.peerCa ?? settings.tlsClientCa;
  const tls = Boolean(cert ?? ca ?? (settings.peerTls || undefined)) && { cert, key, ca };
  const exposed = settings.peer.find(
    ({ target }) => !parseTargets(target).every((each) => each.secure || isLocal(each)),
  );
  if (exposed && !tls && !insecure) {
    throw new Error(
      `--peer ${exposed.name} is on another machine, and its link has no TLS; add --peer-ca or --peer-tls, or pass --insecure`,
    );
  }
  const options: ChannelOptions = {
    tls,
    credentials: credentialsOf(settings, serverId),
    insecureCredentials: insecure,
    retry: false,
  };
  const names = new Set(settings.peer.map(({ name }) => name));
  return new Map(
    [...names].map((name) => {
      const targets = settings.peer.filter((peer) => peer.name === name).flatMap(({ target }) => target.split(","));
      return [
        name,
        {
          forward: connect(targets, { ...options, keepaliveTimeoutMs: 60_000, connectTimeoutMs: 20_000 }),
          direct: connect(targets, { ...options, ...DIRECT_CHANNEL }),
        },
      ];
    }),
  );
}

/** The token in a file, read anew for each call so that it can be replaced; or else one signed with the shared secret. */
function credentialsOf(settings: ServeSettings, serverId: string): ChannelOptions["credentials"] {
  const { peerTokenFile, jwtSecretFile } = settings;
  if (peerTokenFile) {
    const read = (): string => readTrimmed("--peer-token-file", peerTokenFile).toString();
    read();
    return read;
  }
  if (!jwtSecretFile) return undefined;
  const secret = readSecret(jwtSecretFile);
  let token: Promise<string> | undefined;
  let renewAt = 0;
  return () => {
    if (!token || Date.now() > renewAt) {
      token = mintToken(secret, settings, serverId, ["queue.peer"], TOKEN_MS);
      renewAt = Date.now() + TOKEN_MS / 5;
    }
    return token;
  };
}
