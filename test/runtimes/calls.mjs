// Makes each kind of call over TLS, with a message larger than any buffer, and prints what came back.
import { connect, createClient, createServer } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";

const [ca, cert, key] = process.argv.slice(2);
const server = createServer({ tls: { cert, key } }).add(EchoServiceDefinition, {
  echo: (same) => same,
  echoRepeat: ({ count }) => Array.from({ length: count }, (_, index) => ({ index })),
  async echoCollect(requests) {
    let count = 0n;
    for await (const _ of requests) count++;
    return { count };
  },
  echoStream: (all) => all,
});
const channel = connect(await server.listen("127.0.0.1:0"), { tls: { ca } });
const echo = createClient(EchoServiceDefinition, channel);
const payload = Buffer.alloc(3_000_000, "abc");

const seen = [payload.equals((await echo.echo({ payload })).payload)];
for await (const { index } of echo.echoRepeat({ count: 2 })) seen.push(index);
seen.push((await echo.echoCollect([{}, {}, {}])).count);
for await (const { message } of echo.echoStream([{ message: "é" }, { message: "b" }])) seen.push(message);
console.log(seen.join(" "));
await channel.close();
await server.close();
