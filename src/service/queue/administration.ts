import { fromMillis } from "../../core/time.js";
import type { Implementation } from "../../index.js";
import { AuditEvent, type QueueServiceDefinition } from "../../shipped-contracts.js";
import { FieldChecks } from "../field-checks.js";
import { Page } from "../paging.js";
import type { ServiceContext } from "../service.js";
import type { Transaction } from "../storage/database.js";
import { listAudit } from "./audit.js";
import { checkSelection } from "./checks.js";
import { type DeadLetterRow, discard, findDeadLetters, replay } from "./dead-letters.js";
import { type Lane, toMessage } from "./lanes.js";
import type { QueueSettings } from "./settings.js";

const ROWS_PER_WRITE = 500;

/** The methods on dead letters and the audit. */
export function administration(
  { database, tokens }: ServiceContext,
  settings: QueueSettings,
  wake: (lane: Lane) => void,
): Implementation<QueueServiceDefinition> {
  /** Works through a selection in short writes, and leaves alone what dies after it began. Returns how many it found. */
  async function forEach(
    selection: Parameters<typeof checkSelection>[0],
    signal: AbortSignal,
    act: (transaction: Transaction, rows: DeadLetterRow[]) => Promise<void>,
  ): Promise<number> {
    const checks = new FieldChecks();
    checkSelection(selection, checks);
    checks.done();
    const last =
      (await database.get<{ seq: number | null }>("SELECT max(seq) AS seq FROM queue_dead_letters"))?.seq ?? 0;
    for (let count = 0; ; signal.throwIfAborted()) {
      const rows = await database.write(async (transaction) => {
        const found = (await findDeadLetters(transaction, selection, 0, ROWS_PER_WRITE)).rows.filter(
          ({ seq }) => seq <= last,
        );
        await act(transaction, found);
        return found;
      });
      if (rows.length === 0) return count;
      count += rows.length;
      for (const row of rows) wake(row);
    }
  }

  return {
    async listDeadLetters({ queue, ...request }) {
      const checks = new FieldChecks();
      const page = new Page(request, tokens, `dead letters:${queue}`, checks);
      checks.text(queue, "queue", 128);
      checks.done();
      const { rows, more } = await findDeadLetters(database, { ids: [], queue }, Number(page.after ?? 0), page.size);
      return {
        deadLetters: rows.map((row) => ({
          message: toMessage(row, row.queue),
          peer: row.peer,
          reason: row.reason,
          failedAt: fromMillis(row.time),
        })),
        nextPageToken: page.tokenAfter(more ? rows.at(-1)?.seq : undefined),
      };
    },

    async replayDeadLetters(request, { signal }) {
      return {
        replayed: await forEach(request, signal, (transaction, rows) =>
          replay(transaction, rows, settings, Date.now()),
        ),
      };
    },

    async deleteDeadLetters(request, { signal }) {
      const event = AuditEvent.AUDIT_EVENT_DELETED;
      return {
        deleted: await forEach(request, signal, (transaction, rows) => discard(transaction, rows, event, Date.now())),
      };
    },

    async listAudit({ messageId, ...request }) {
      const checks = new FieldChecks();
      const page = new Page(request, tokens, `audit:${messageId}`, checks);
      checks.done();
      const { entries, next } = await listAudit(database, Number(page.after ?? 0), page.size, messageId);
      return { entries, nextPageToken: page.tokenAfter(next) };
    },
  };
}
