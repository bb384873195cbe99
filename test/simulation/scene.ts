import { type ChannelOptions, connect, createClient, createServer, type ServerOptions, Status } from "wirebeat";
import { PORT } from "./cluster.js";
import { Dice } from "./dice.js";
import { SimulatedNetwork } from "./network.js";
import { Work } from "./service.js";
import { VirtualTime } from "./time.js";

const ignore = () => {};
const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** A few servers and one program that calls them, for a test that writes its own story in virtual time. */
export class Scene {
  readonly time = new VirtualTime();
  readonly network = new SimulatedNetwork(this.time, new Dice(1));
  readonly home = this.network.addHost();
  readonly #open: { close(): Promise<void> }[] = [];

  static async play(story: (scene: Scene) => Promise<void>) {
    const scene = new Scene();
    const main = () => scene.time.on(scene.home, () => story(scene).finally(() => scene.#close()));
    await scene.network.run(() => scene.time.run(new Dice(2).next, main));
  }

  /** A server that does `work` for each call, and answers with its own number as the index. */
  async serve(work: (call) => unknown = ignore, options: ServerOptions = {}) {
    const host = this.network.addHost();
    const server = this.time.on(host, () => createServer({ logger, ...options }));
    const index = Number(host.address.split(".").at(-1));
    const backend = { host, server, index, work, calls: 0, address: `${host.address}:${PORT}` };
    const answer = async ({ replyBytes }, call) => {
      backend.calls++;
      await backend.work(call);
      return { index, payload: Buffer.alloc(replyBytes) };
    };
    async function* download(request, call) {
      yield await answer(request, call);
    }
    server.add(Work, { read: answer, write: answer, download });
    this.#open.push(server);
    await this.time.on(host, () => server.listen(backend.address));
    return backend;
  }

  /** Servers that each take that long. */
  async serveIn(...latencies: number[]) {
    const backends = [];
    for (const ms of latencies) backends.push(await this.serve(() => this.time.sleep(ms)));
    return backends as Awaited<ReturnType<Scene["serve"]>>[];
  }

  connect(targets: Parameters<typeof connect>[0] | { address: string }[], options?: ChannelOptions) {
    const channel = connect(Array.isArray(targets) ? targets.map((each) => each.address ?? each) : targets, options);
    this.#open.unshift(channel);
    return { ...createClient(Work, channel), channel };
  }

  /** A NAT drops its state for the program's open connections. */
  forget() {
    for (const socket of this.network.socketsOf(this.home))
      for (const end of [socket, socket.peer]) end.forgotten = true;
  }

  /** How a call ended, and how long it took from now. */
  async timed(call: Promise<unknown>) {
    const began = this.time.now;
    const code = await call.then(
      () => Status.OK,
      (error) => error.code,
    );
    return { status: Status[code], ms: this.time.now - began };
  }

  async #close() {
    for (const each of this.#open) await each.close();
  }
}
