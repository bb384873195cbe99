import { isUtf8 } from "node:buffer";
import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { note, print } from "../../cli/output.js";
import { addServiceFlags, type ServiceFlags, withChannel } from "../../cli/target.js";
import { openInput } from "../../cli/text-input.js";
import { asBuffer } from "../../core/bytes.js";
import { fromMillis, toDate } from "../../core/time.js";
import { repeated } from "../../flags/flag-table.js";
import { aCount, aDuration, anInteger, parseFlag } from "../../flags/values.js";
import { type Client, createClient } from "../../index.js";
import { AuditEvent, type Message, QueueServiceDefinition } from "../../shipped-contracts.js";

type Queues = Client<QueueServiceDefinition>;

interface Flags extends ServiceFlags {
  peer?: string[];
  id?: string;
  type?: string;
  priority: string;
  direct?: boolean;
  resend?: boolean;
  max: string;
  wait: string;
  follow?: boolean;
  raw?: boolean;
  queue?: string;
  all?: boolean;
}

export function addQueueCommand(program: Command): void {
  const group = program.command("queue").description("send, receive and look after queued messages");
  const command = (
    usage: string,
    description: string,
    run: (queues: Queues, flags: Flags, ...words: never[]) => Promise<void>,
  ): Command =>
    group
      .command(usage)
      .description(description)
      .action(function (this: Command) {
        const flags = this.opts<Flags>();
        return withChannel(flags.target, flags, (channel) =>
          run(createClient(QueueServiceDefinition, channel), flags, ...(this.processedArgs as never[])),
        );
      });
  const selecting = (each: Command): Command =>
    each.option("--queue <name>", "only this queue's").option("--all", "every one");

  command(
    "send <queue> <bodies...>",
    "send each text, @FILE or - (standard input) as a message, and print the ids",
    send,
  )
    .option("--peer <name>", "one of the node's peers; repeatable (default: the node itself)", repeated)
    .option("--direct", "store nothing at the node, and hand them to the first peer that answers")
    .option("--id <id>", "the id of a single message, which makes a repeat harmless")
    .option("--resend", "forward an id that was sent before, to a peer that was restored from a backup")
    .option("--type <text>", "what the bodies are")
    .option("--priority <number>", "consumers get higher ones first", "0");
  command("receive <queue>", "print messages as JSON lines, and acknowledge each once it is printed", receive)
    .option("--max <count>", "the most to take at once", "1")
    .option("--wait <duration>", "how long to wait for the first", "0s")
    .option("--follow", "go on until interrupted")
    .option("--raw", "print only the bodies, byte for byte");
  command("stats", "print the backlogs", stats);
  command("dead-letters", "print the messages that were given up on, as JSON lines", deadLetters).option(
    "--queue <name>",
    "only this queue's",
  );
  selecting(
    command("replay [ids...]", "put dead letters back in line", async (queues, { queue, all }, ids: string[]) =>
      print(`replayed ${(await queues.replayDeadLetters(selection(ids, queue, all))).replayed}`),
    ),
  );
  selecting(
    command("discard [ids...]", "delete dead letters for good", async (queues, { queue, all }, ids: string[]) =>
      print(`deleted ${(await queues.deleteDeadLetters(selection(ids, queue, all))).deleted}`),
    ),
  );
  command("audit [id]", "print what happened to messages, or to one, as JSON lines", audit);
  for (const each of group.commands) addServiceFlags(each);
}

function selection(ids: string[], queue: string | undefined, all: boolean | undefined): object {
  if (ids.length === 0 && !queue && !all) throw new Error("say which dead letters: their ids, --queue NAME or --all");
  return { ids, queue, all };
}

async function send(queues: Queues, flags: Flags, queue: string, bodies: string[]): Promise<void> {
  if (flags.id && bodies.length > 1) throw new Error("--id names one message; send them one at a time");
  if (flags.resend && !(flags.id && flags.peer)) throw new Error("--resend needs the message's --id and its --peer");
  const common = { id: flags.id, type: flags.type, priority: parseFlag("--priority", anInteger, flags.priority) };
  const messages = [];
  for (const text of bodies) {
    const body =
      text === "-" || text.startsWith("@") ? await buffer(await openInput(text.replace(/^@/, ""))) : Buffer.from(text);
    messages.push({ ...common, body });
  }
  let repeats = 0;
  const { ids, peer } = await queues.send(
    { peers: flags.peer, queue, messages, direct: flags.direct, resend: flags.resend },
    {
      onTrailer(trailer) {
        repeats = Number(trailer.get("repeats") ?? 0);
      },
    },
  );
  await print(ids.join("\n"));
  if (peer) note(`taken by ${peer}`);
  if (flags.id && repeats > 0) note(describeRepeat(flags, repeats));
}

function describeRepeat({ id, peer, direct }: Flags, repeats: number): string {
  const forwardedTo = direct ? 0 : new Set(peer).size;
  const where = repeats < forwardedTo ? ` for ${repeats} of the ${forwardedTo} peers` : "";
  const advice = forwardedTo > 0 ? "; if a peer lost it in a restore, add --resend" : "";
  return `${id} is a repeat${where}, and was not stored again${advice}`;
}

async function receive(queues: Queues, flags: Flags, queue: string): Promise<void> {
  const maxMessages = parseFlag("--max", aCount(1, 1000), flags.max);
  const waitMs = flags.follow ? 20_000 : parseFlag("--wait", aDuration(0), flags.wait);
  do {
    const { messages } = await queues.receive(
      { queue, maxMessages, wait: fromMillis(waitMs) },
      { timeoutMs: waitMs + 30_000 },
    );
    if (messages.length === 0) continue;
    if (flags.raw) process.stdout.write(Buffer.concat(messages.map(({ body }) => body)));
    else await print(messages.map((message) => JSON.stringify(toJson(message))).join("\n"));
    // What a closed pipe never took must not be acknowledged.
    await new Promise<void>((resolve, reject) =>
      process.stdout.write("", (error) => (error ? reject(error) : resolve())),
    );
    await queues.ack({ queue, receipts: messages.map(({ receipt }) => receipt) });
  } while (flags.follow);
}

async function stats(queues: Queues): Promise<void> {
  const { inbound, outbound, deadLetters: dead } = await queues.getStats({});
  for (const { queue, depth, held } of inbound)
    await print(`queue ${JSON.stringify(queue)}: ${depth} messages, ${held} leased or delayed`);
  for (const { peer, depth, oldestAge, problem } of outbound) {
    const age = depth > 0n && oldestAge ? `, the oldest for ${oldestAge.seconds}s` : "";
    await print(`peer ${peer}: ${depth} waiting${age}${problem && ` (${problem})`}`);
  }
  await print(`dead letters: ${dead}`);
}

async function deadLetters(queues: Queues, { queue }: Flags): Promise<void> {
  for await (const page of pages((pageToken) => queues.listDeadLetters({ queue, pageToken, pageSize: 1000 }))) {
    for (const { message, peer, reason, failedAt } of page.deadLetters) {
      await print(JSON.stringify({ ...(message && toJson(message)), peer, reason, failedAt: toDate(failedAt) }));
    }
  }
}

async function audit(queues: Queues, _flags: Flags, messageId: string | undefined): Promise<void> {
  for await (const page of pages((pageToken) => queues.listAudit({ messageId, pageToken, pageSize: 1000 }))) {
    for (const entry of page.entries) {
      await print(
        JSON.stringify({
          ...entry,
          time: toDate(entry.time),
          event: AuditEvent[entry.event]?.replace("AUDIT_EVENT_", ""),
        }),
      );
    }
  }
}

async function* pages<Page extends { nextPageToken: string }>(
  list: (token: string) => Promise<Page>,
): AsyncGenerator<Page> {
  let token = "";
  do {
    const page = await list(token);
    yield page;
    token = page.nextPageToken;
  } while (token);
}

function toJson({ id, queue, body, type, sender, sentAt, attempts, priority }: Message): object {
  const content = isUtf8(body)
    ? { body: asBuffer(body).toString() }
    : { bodyBase64: asBuffer(body).toString("base64") };
  return { id, queue, ...content, type, sender, sentAt: toDate(sentAt), attempts, priority };
}
