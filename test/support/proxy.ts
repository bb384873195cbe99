import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { later } from "./cleanup.js";

type Direction = "up" | "down";

/** A TCP proxy on loopback that can reset, silence, freeze and refuse its connections. */
export async function faultyProxy(target: string) {
  const links = new Set<{ near: Socket; far: Socket; silent: boolean }>();
  let trap: { direction: Direction; bytes: number; sprung: () => void } | undefined;
  /** While it is frozen, what is to be done at the thaw. */
  let held: (() => void)[] | undefined;

  function relay(from: Socket, direction: Direction, pass: (chunk: Buffer) => void) {
    from.on("data", (chunk: Buffer) => {
      let passing = held ? 0 : chunk.length;
      if (trap?.direction === direction) {
        passing = Math.min(passing, trap.bytes);
        trap.bytes -= passing;
        if (passing < chunk.length) {
          trap.sprung();
          [trap, held] = [undefined, []];
        }
      }
      if (passing > 0) pass(chunk.subarray(0, passing));
      if (!held) return;
      from.pause().unshift(chunk.subarray(passing));
      held.push(() => from.resume());
    });
  }

  const proxy = {
    target,
    address: "",
    accepted: 0,
    /** What happens to new connections. "silent" accepts them and says nothing. */
    mode: "pass" as "pass" | "silent" | "refuse",
    bytesToServer: 0,
    /** Sees each chunk from the server, and returns the part to pass on. Less than all of it ends the connection. */
    fromServer: (chunk: Buffer) => chunk,
    get open() {
      return links.size;
    },
    reset() {
      for (const { near } of links) near.resetAndDestroy();
    },
    /** From now on the open connections drop every byte, and neither end is told. */
    silence() {
      for (const link of links) link.silent = true;
    },
    /** Passes so many more bytes one way, and then reads nothing from any connection, like a stopped process. */
    freezeAfter(direction: Direction, bytes: number) {
      return new Promise<void>((sprung) => {
        trap = { direction, bytes, sprung };
      });
    },
    thaw() {
      const steps = held ?? [];
      held = undefined;
      for (const step of steps) step();
    },
  };
  const server = createServer({ noDelay: true }, (near) => {
    proxy.accepted++;
    near.on("error", () => {});
    if (proxy.mode === "refuse") return void near.resetAndDestroy();
    const far = connect({ host: "127.0.0.1", port: Number(proxy.target.split(":")[1]), noDelay: true }).on(
      "error",
      () => {},
    );
    const link = { near, far, silent: proxy.mode === "silent" };
    links.add(link);
    relay(near, "up", (chunk) => {
      proxy.bytesToServer += chunk.length;
      if (!link.silent) far.write(chunk);
    });
    relay(far, "down", (chunk) => {
      if (link.silent || near.writableEnded) return;
      const passed = proxy.fromServer(chunk);
      near[passed.length < chunk.length ? "end" : "write"](passed);
    });
    far.on("close", () => link.silent || near.end());
    near.on("close", () => {
      links.delete(link);
      if (held) held.push(() => far.destroy());
      else far.destroy();
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  proxy.address = `127.0.0.1:${(server.address() as any).port}`;
  later(() => {
    server.close();
    proxy.thaw();
    for (const { near } of links) near.destroy();
  });
  return proxy;
}

/** An address on which nothing listens. */
export async function unusedAddress() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as any;
  await once(server.close(), "close");
  return `127.0.0.1:${port}`;
}
