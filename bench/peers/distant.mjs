// A proxy that puts a round trip before a port on loopback, and prints its own address. It is for many connections
// that carry little, where the Go proxy would set aside 128 MiB for each.
import { connect, createServer } from "node:net";

const [port, roundTripMs] = process.argv.slice(2).map(Number);

function relay(from, to) {
  const delayed = (step) => setTimeout(step, roundTripMs / 2);
  from.on("data", (chunk) => delayed(() => to.write(chunk)));
  from.on("close", () => delayed(() => to.end())).on("error", () => {});
}

const server = createServer({ noDelay: true }, (near) => {
  const far = connect({ host: "127.0.0.1", port, noDelay: true });
  relay(near, far);
  relay(far, near);
});
server.listen(0, "127.0.0.1", () => console.log(`127.0.0.1:${server.address().port}`));
