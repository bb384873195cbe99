import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { later } from "./cleanup.js";

/** A TCP proxy on loopback with a delay each way. With a rate, what it has not passed on waits in the server's kernel. */
export async function slowLink(target: string, { delayMs = 0, downBytesPerSecond = Infinity }) {
  const sockets = new Set<Socket>();
  function relay(from: Socket, to: Socket, bytesPerSecond: number) {
    sockets.add(from);
    const delayed = (step) => setTimeout(step, delayMs);
    from.on("data", async (chunk) => {
      delayed(() => to.write(chunk));
      if (bytesPerSecond === Infinity) return;
      from.pause();
      await sleep((chunk.length * 1000) / bytesPerSecond);
      from.resume();
    });
    from.on("end", () => delayed(() => to.end())).on("error", () => delayed(() => to.destroy()));
  }
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
    const far = connect({ host: "127.0.0.1", port: Number(target.split(":")[1]), noDelay: true, allowHalfOpen: true });
    relay(near, far, Infinity);
    relay(far, near, downBytesPerSecond);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  later(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `127.0.0.1:${(server.address() as any).port}`;
}
