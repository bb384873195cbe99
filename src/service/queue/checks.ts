import type { Message } from "../../shipped-contracts.js";
import type { FieldChecks } from "../field-checks.js";
import { RECEIPT } from "./leases.js";

const MAX_NAME_CHARACTERS = 128;
const MAX_ITEMS = 10_000;
// Leaves room for the rest of a message within the 4 MiB that peers and consumers take by default.
const MAX_BODY_BYTES = 4_000_000;
const LAST_SECOND = 253_402_300_799n;

export function checkQueue(queue: string, checks: FieldChecks): void {
  checks.name(queue, "queue", MAX_NAME_CHARACTERS);
}

export function checkMessages(messages: readonly Message[], fromPeer: boolean, checks: FieldChecks): void {
  const counted = messages.length > 0 && messages.length <= MAX_ITEMS;
  if (!checks.require(counted, "messages", `must hold from 1 to ${MAX_ITEMS} messages`)) return;
  for (const [index, { id, body, type, sender, sentAt }] of messages.entries()) {
    const place = `messages[${index}]`;
    if (id || fromPeer) checks.name(id, `${place}.id`, MAX_NAME_CHARACTERS);
    if (body.length > MAX_BODY_BYTES) checks.require(false, `${place}.body`, `must be at most ${MAX_BODY_BYTES} bytes`);
    if (type) checks.text(type, `${place}.type`, 256);
    if (!fromPeer) continue;
    checks.text(sender, `${place}.sender`, 256);
    const dated = !sentAt || (sentAt.seconds >= 0n && sentAt.seconds <= LAST_SECOND && sentAt.nanos >= 0);
    if (!dated) checks.require(false, `${place}.sent_at`, "must be from the year 1970 to 9999");
  }
}

export function checkReceipts(receipts: readonly string[], checks: FieldChecks): void {
  checks.require(receipts.length <= MAX_ITEMS, "receipts", `must hold at most ${MAX_ITEMS} receipts`);
  const wrong = receipts.findIndex((receipt) => !RECEIPT.test(receipt));
  checks.require(wrong < 0, `receipts[${wrong}]`, "did not come from Receive or Subscribe");
}

export function checkSelection(
  { ids, queue, all }: { ids: string[]; queue: string; all: boolean },
  checks: FieldChecks,
): void {
  checks.require(all || queue !== "" || ids.length > 0, "all", "must be true unless ids or a queue are given");
  checks.text(queue, "queue", MAX_NAME_CHARACTERS);
  if (!checks.require(ids.length <= 1000, "ids", "must hold at most 1000 ids")) return;
  for (const [index, id] of ids.entries()) checks.name(id, `ids[${index}]`, MAX_NAME_CHARACTERS);
}
