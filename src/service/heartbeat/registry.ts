import { RpcError, Status } from "../../index.js";
import type { ServiceContext } from "../service.js";
import { ChangeLog } from "../storage/change-log.js";
import { readCounter } from "../storage/counters.js";
import type { Database } from "../storage/database.js";
import { diskFull } from "../storage/disk-space.js";
import { PeriodicTask } from "../storage/periodic-task.js";
import type { Retention } from "../storage/pruner.js";
import { repairFutureTimes, storeBeatsById } from "./clock-repair.js";
import { type DeviceRow, expire, findDevice, findExpired, KNOWN_DEVICES, listDevices, storeBeats } from "./store.js";

export interface DeviceSettings {
  readonly ttlMs: number;
  readonly maxDevices: number;
  readonly retention?: Retention;
}

const FLUSH_MS = 200;
// Another replica may hold a device's latest beat for this long, so an expiry is announced this much late.
const EXPIRY_GRACE_MS = 400;
const RECOVERY_MS = 2000;
// About what one flush writes in a quarter of a second. Further beats wait for it, which slows their senders.
const MAX_UNWRITTEN = 20_000;
// A guess at what a new device takes on disk, with its indexes and its first change.
const DEVICE_BYTES = 400;
const RETENTION: Retention = { maxChanges: 1_000_000, maxAgeMs: 3_600_000 };

/** Gathers beats in memory and writes them behind. The database holds all else, so memory is flat in devices. */
export class DeviceRegistry {
  readonly changes: ChangeLog<DeviceRow & { seq: number; time: number }>;
  readonly #database: Database;
  readonly #settings: DeviceSettings;
  readonly #tasks: PeriodicTask[];
  #unwritten = new Map<string, DeviceRow>();
  /** At least the length of the labels that are not stored yet. */
  #unwrittenLabels = 0;
  /** The beats of the write under way. */
  #writing = new Map<string, DeviceRow>();
  #flushing: Promise<void> | undefined;
  #known = 0;
  /** While writes fail, a beat that was accepted could be lost with far more than its last second. */
  #failing = false;
  #expireFrom = 0;
  /** How far stored expiries reach. Only a wrong clock puts that in the future. */
  #expiredThrough = 0;

  constructor({ database, logger }: ServiceContext, settings: DeviceSettings) {
    this.#database = database;
    this.#settings = settings;
    this.changes = new ChangeLog(database, "device_changes", settings.retention ?? RETENTION, (row) => row.device_id);
    this.#tasks = [
      new PeriodicTask("storing beats", FLUSH_MS, logger, () => this.#flushAndExpire()),
      new PeriodicTask("checking devices' times", FLUSH_MS, logger, () => this.#repair()),
      new PeriodicTask("pruning device changes", 1000, logger, () => this.changes.prune()),
    ];
  }

  async load(): Promise<void> {
    await this.#countKnown();
    await this.#repair();
  }

  /** Returns a promise only if the beats must wait. `labels` is JSON, or null to keep the device's own. */
  beat(ids: readonly string[], labels: string | null, now: number): Promise<void> | undefined {
    const mightBeKnown = this.#known + this.#writing.size + this.#unwritten.size + ids.length;
    const crowded = mightBeKnown > this.#settings.maxDevices || !this.#hasDiskSpace(ids.length, labels);
    if (this.#failing || this.#unwritten.size >= MAX_UNWRITTEN || crowded) {
      return this.#admit(ids, labels).then(() => this.#record(ids, labels, now));
    }
    this.#record(ids, labels, now);
    return undefined;
  }

  async get(id: string): Promise<DeviceRow | undefined> {
    // Taken before the read, so that a flush ending meanwhile cannot hide a beat from both.
    const beats = [this.#writing.get(id), this.#unwritten.get(id)];
    const row = beats.reduce(
      (older, newer) => (newer ? merge(older, newer) : older),
      await findDevice(this.#database, id),
    );
    return row && judge(row, Date.now() - this.#settings.ttlMs);
  }

  async list(after: string, limit: number, online: boolean | undefined): Promise<DeviceRow[]> {
    await this.flush();
    const cutoff = Date.now() - this.#settings.ttlMs;
    return (await listDevices(this.#database, { after, limit, online, cutoff })).map((row) => judge(row, cutoff));
  }

  /** Resolves once every beat recorded so far is stored. */
  async flush(): Promise<void> {
    await this.#flushing;
    if (this.#unwritten.size > 0) this.#flushing ??= this.#write();
    await this.#flushing;
  }

  async close(): Promise<void> {
    await Promise.all(this.#tasks.map((task) => task.stop()));
    await this.flush();
  }

  #record(ids: readonly string[], labels: string | null, now: number): void {
    for (const id of ids) {
      const beat = this.#unwritten.get(id);
      if (labels !== null && labels !== beat?.labels) this.#unwrittenLabels += labels.length;
      if (beat) {
        beat.last_seen = Math.max(beat.last_seen, now);
        beat.labels = labels ?? beat.labels;
      } else {
        this.#unwritten.set(id, { device_id: id, first_seen: now, last_seen: now, online: 1, labels });
      }
    }
  }

  /** Whether the disk could take this many new devices, were all the unwritten ones new too. */
  #hasDiskSpace(count: number, labels: string | null): boolean {
    const bytes =
      (this.#unwritten.size + count) * DEVICE_BYTES + 2 * (this.#unwrittenLabels + count * (labels?.length ?? 0));
    return this.#database.diskSpace.has(bytes);
  }

  async #admit(ids: readonly string[], labels: string | null): Promise<void> {
    const { maxDevices } = this.#settings;
    while (this.#failing || this.#unwritten.size >= MAX_UNWRITTEN) await this.flush();
    const mightBeKnown = this.#known + this.#writing.size + this.#unwritten.size + ids.length;
    if (mightBeKnown <= maxDevices && this.#hasDiskSpace(ids.length, labels)) return;
    let fresh = 0;
    let growing = 0;
    for (const id of new Set(ids)) {
      const device = await this.get(id);
      if (!device) fresh++;
      else if ((labels?.length ?? 0) > (device.labels?.length ?? 0)) growing++;
    }
    if (fresh > 0 && this.#known < maxDevices) await this.flush();
    if (fresh > 0 && this.#known + fresh > maxDevices) {
      throw new RpcError(Status.RESOURCE_EXHAUSTED, `the server tracks at most ${maxDevices} devices (--max-devices)`);
    }
    if (fresh + growing > 0 && !this.#hasDiskSpace(fresh + growing, labels)) throw diskFull();
  }

  async #write(): Promise<void> {
    const beats = this.#unwritten;
    this.#writing = beats;
    this.#unwritten = new Map();
    const labels = this.#unwrittenLabels;
    try {
      await (this.#expiredThrough > Date.now() - EXPIRY_GRACE_MS
        ? this.#database.write((transaction) => storeBeatsById(transaction, beats.values()))
        : this.#database.draft((draft) => storeBeats(draft, beats.values())));
      this.#failing = false;
      this.#unwrittenLabels -= labels;
      await this.#countKnown();
      this.changes.added.ring();
    } catch (error) {
      for (const [id, newer] of this.#unwritten) beats.set(id, merge(beats.get(id), newer));
      this.#unwritten = beats;
      this.#failing = true;
      throw error;
    } finally {
      this.#writing = new Map();
      this.#flushing = undefined;
    }
  }

  async #countKnown(): Promise<void> {
    this.#known = await readCounter(this.#database, KNOWN_DEVICES);
  }

  async #repair(): Promise<void> {
    this.#expiredThrough = await repairFutureTimes(this.#database);
  }

  async #flushAndExpire(): Promise<boolean> {
    // Fixed before the flush, so that no device expires while its beat waits in memory.
    const startedAt = Date.now();
    let through: number | undefined;
    const expiring = performance.now() >= this.#expireFrom;
    try {
      await this.flush();
      through = await findExpired(this.#database, startedAt - this.#settings.ttlMs - EXPIRY_GRACE_MS);
    } catch (error) {
      // When the database is back, the other replicas need a moment to store the beats that they hold.
      this.#expireFrom = performance.now() + RECOVERY_MS;
      throw error;
    }
    if (through === undefined || !expiring) return false;
    const count = await this.#database.draft((draft) => expire(draft, through));
    this.#expiredThrough = Math.max(this.#expiredThrough, through);
    this.changes.added.ring();
    return count > 1000;
  }
}

function merge(older: DeviceRow | undefined, newer: DeviceRow): DeviceRow {
  if (!older) return newer;
  const last_seen = Math.max(older.last_seen, newer.last_seen);
  return { ...newer, first_seen: older.first_seen, last_seen, labels: newer.labels ?? older.labels };
}

function judge(row: DeviceRow, cutoff: number): DeviceRow {
  return row.last_seen > cutoff ? row : { ...row, online: 0 };
}
