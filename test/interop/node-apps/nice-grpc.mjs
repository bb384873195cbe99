// A nice-grpc server and client with middleware on both sides. It prints what they saw.
import { once } from "node:events";
import { loadSync } from "@grpc/proto-loader";
import {
  createChannel,
  createClientFactory,
  createServer,
  Metadata,
  ServerError,
  Status,
  waitForChannelReady,
} from "nice-grpc";
import { deadlineMiddleware } from "nice-grpc-client-middleware-deadline";
import { retryMiddleware } from "nice-grpc-client-middleware-retry";

const Notes = loadSync("notes.proto", { defaults: true })["notes.Notes"];
const seen = {};
const answers = {};
const aborts = [];
let tries = 0;

async function* authenticate(call, context) {
  [seen.agent] = context.metadata.getAll("user-agent");
  if (context.metadata.get("authorization") !== "secret") throw new ServerError(Status.UNAUTHENTICATED, "who?");
  return yield* call.next(call.request, context);
}

const server = createServer().use(authenticate);
server.add(Notes, {
  async Get(note, { header, trailer }) {
    header.set("shard", "7");
    trailer.set("cost", "2");
    return note;
  },
  async Check() {
    if (++tries < 3) throw new ServerError(Status.UNAVAILABLE, "not yet");
    return { text: `try ${tries}` };
  },
  async *List(note, { signal }) {
    const aborted = once(signal, "abort");
    aborts.push(aborted);
    yield note;
    await aborted;
  },
  async Put(notes) {
    return { text: (await texts(notes)).join("") };
  },
  async *Chat(notes) {
    for await (const { text } of notes) yield { text: text.toUpperCase() };
  },
});

async function texts(notes) {
  const all = [];
  for await (const { text } of notes) all.push(text);
  return all;
}

async function* letters() {
  for (const text of "abc") yield { text };
}

const channel = createChannel(`127.0.0.1:${await server.listen("127.0.0.1:0")}`);
await waitForChannelReady(channel, new Date(Date.now() + 30_000));
const client = createClientFactory()
  .use(retryMiddleware)
  .use(deadlineMiddleware)
  .create(Notes, channel, { "*": { metadata: Metadata({ authorization: "secret" }) } });
const codeOf = (error) => error.code;

answers.get = await client.Get(
  { text: "hi" },
  {
    onHeader(header) {
      seen.dated = header.has("date");
      answers.shard = header.get("shard");
    },
    onTrailer(trailer) {
      answers.cost = trailer.get("cost");
    },
  },
);
answers.denied = await client.Get({}, { metadata: Metadata() }).catch(codeOf);
answers.retried = await client.Check({}, { retry: true, retryMaxAttempts: 3, retryBaseDelayMs: 1 });
answers.put = await client.Put(letters());
answers.chat = await texts(client.Chat(letters()));
for await (const { text } of client.List({ text: "first" })) {
  answers.left = text;
  break;
}
answers.late = await texts(client.List({}, { deadline: new Date(Date.now() + 100) })).catch(codeOf);
await Promise.all(aborts);
channel.close();
await server.shutdown();
console.log(JSON.stringify({ ...seen, answers }));
