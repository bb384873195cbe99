export interface QueueSettings {
  /** The most messages in one lane, and the most dead letters. */
  readonly maxDepth: number;
  /** The most bytes in one lane, and in the dead letters. */
  readonly maxBytes: number;
  /** How many deliveries to consumers a message gets. */
  readonly maxAttempts: number;
  /** How long a message may wait for its peer. */
  readonly expiryMs: number;
  readonly auditMs: number;
  /** How long ids are remembered. It must outlast every sender's `expiryMs`. */
  readonly dedupMs: number;
}
