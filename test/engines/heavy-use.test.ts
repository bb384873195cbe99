import { expect, test } from "vitest";
import {
  cancel,
  DATA,
  framePeer,
  GOAWAY,
  HEADERS,
  h2frame,
  RST_STREAM,
  streamIds,
  WINDOW_UPDATE,
  wholeCall,
  words,
} from "../support/frames.js";
import { aborted, echoClient, gate, plateau, range, serveEcho } from "../support/toolkit.js";

// What ordinary clients do when they are busy must not trip the guards against floods.

async function connected(handlers, limits = {}) {
  const { address } = await serveEcho({ echo: () => ({}), ...handlers }, { engine: "socket", limits });
  const peer = framePeer(address);
  peer.send(h2frame(WINDOW_UPDATE, 0, 0, words(2 ** 30)));
  async function survives(id) {
    peer.send(wholeCall(peer, id, "Echo"));
    await peer.until(() => peer.status(id) || peer.on(GOAWAY).length > 0);
    expect([peer.status(id), peer.on(GOAWAY)]).toEqual(["0", []]);
  }
  return { address, peer, survives };
}

test("a caller may reset every stream that the server has ended", async () => {
  const release = gate();
  const { peer, survives } = await connected({ echoStream: () => release.opened.then(() => []) });
  peer.send(...streamIds(1900).map((id) => peer.open(id, "EchoStream")));
  await survives(3801);
  release.open();
  await peer.until(() => peer.on(RST_STREAM).length === 1900);
  peer.send(...streamIds(1900).map(cancel));
  await survives(3803);
});

test("a caller may cancel any number of calls that have had a response", async () => {
  async function* echoRepeat(_, { signal }) {
    yield {};
    await aborted(signal);
  }
  const { peer, survives } = await connected({ echoRepeat }, { maxStreamsPerConnection: 500 });
  for (const wave of range(16)) {
    const ids = streamIds(500, wave * 1000 + 1);
    peer.send(...ids.map((id) => wholeCall(peer, id, "EchoRepeat")));
    await peer.until(() => peer.on(DATA).length === (wave + 1) * 500 || peer.on(GOAWAY).length > 0);
    peer.send(...ids.map(cancel));
  }
  await survives(16_001);
});

test("served calls earn the right to cancel others at once", async () => {
  const { peer, survives } = await connected({}, { maxStreamsPerConnection: 1000 });
  for (const wave of range(6)) {
    peer.send(...streamIds(1000, wave * 2000 + 1).map((id) => wholeCall(peer, id, "Echo")));
    await peer.until(() => peer.on(HEADERS).length === (wave + 1) * 2000);
  }
  peer.send(...streamIds(8000, 12_001).flatMap((id) => [peer.open(id, "Echo"), cancel(id)]));
  await survives(28_001);
});

test("resets of streams that were never opened are put up with, but only after a call", async () => {
  const { address, peer, survives } = await connected({});
  await survives(1);
  peer.send(...streamIds(3000, 3).map(cancel));
  await survives(6003);
  const fresh = framePeer(address);
  fresh.send(cancel(1));
  await fresh.closed;
  expect(fresh.on(GOAWAY)).toMatchObject([{ code: 1 }]);
});

test("handlers that ignore their cancellation hold back new calls of their own connection only", async () => {
  const release = gate<object>();
  let running = 0;
  const echoCollect = () => ++running && release.opened;
  const { address, peer } = await connected({ echoCollect }, { maxStreamsPerConnection: 100 });
  for (const wave of range(4)) {
    const ids = streamIds(100, wave * 200 + 1);
    peer.send(...ids.map((id) => peer.open(id, "EchoCollect")));
    await plateau(() => running);
    peer.send(...ids.map(cancel));
  }
  peer.send(wholeCall(peer, 801, "Echo"));
  await echoClient(address).echo({});
  expect([running, peer.status(801)]).toEqual([100, undefined]);
  release.open({});
  await peer.until(() => peer.status(801) === "0");
  expect(running).toBe(100);
});
