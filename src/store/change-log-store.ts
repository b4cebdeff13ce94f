/** Where the change log is kept: its records, its baseline and its leader's lease. See docs/internals/change-log.md. */

/** A record's place in the log. With the time, a number that is given again after a rollback is another position. */
export interface LogPosition {
  readonly time: number;
  readonly number: number;
}

export interface StoredRecord {
  readonly position: LogPosition;
  readonly text: string;
}

/**
 * - `building`: the baseline is incomplete, so the log has not begun.
 * - `behind`: there is no leader, or it has yet to find the changes that it missed.
 * - `current`: the leader appends changes as they are reported.
 */
export type LogStatus = 'building' | 'behind' | 'current';

export interface LogState {
  /** A random id, which changes whenever part of the log may have been lost. No caller may learn it. */
  readonly epoch: string;
  /** Counts the times in this epoch that a replica has taken the lease. */
  readonly term: number;
  /** Counts the writes of this epoch. */
  readonly revision: number;
  readonly status: LogStatus;
  readonly last: LogPosition;
  /** Whether this replica holds the lease. */
  readonly isLeader: boolean;
  /** The server that the leader follows. Empty if that is not known. */
  readonly serverUrl: string;
  /** The time by the clock that stamps the records. */
  readonly now: number;
}

/** It is made only if this replica holds the lease, and the log is still at this epoch and revision. */
export interface LogWrite extends Pick<LogState, 'epoch' | 'revision' | 'status'> {
  readonly clearsBaseline: boolean;
  readonly records: readonly string[];
  /** In order. An empty text removes the entry. */
  readonly baseline: readonly (readonly [id: string, text: string])[];
}

export interface LogExchange {
  /** A caller is reading the log. That creates it, and keeps it from expiring. */
  readonly isWanted: boolean;
  /** True takes the lease if it is free, or renews it. False releases it. */
  readonly leads: boolean;
  readonly serverUrl: string;
  readonly write?: LogWrite;
  readonly read?: { readonly after: LogPosition; readonly count: number };
}

export interface LogReply extends LogState {
  readonly isWritten: boolean;
  /** Undefined if the position to read from has been trimmed, or was never in this log. */
  readonly records: readonly StoredRecord[] | undefined;
}

export interface LogLimits {
  /** In milliseconds. */
  readonly retention: number;
  /** In bytes. */
  readonly maxSize: number;
}

export interface ChangeLogStore {
  /** Whether it outlasts its leader, so that another can take over. */
  readonly isShared: boolean;
  /** One atomic step. Undefined if there is no log, because nobody has wanted one lately. */
  exchange(exchange: LogExchange): Promise<LogReply | undefined>;
  /** Passes on the baseline that earlier leaders stored, a part at a time. */
  readBaseline(onEntry: (id: string, text: string) => void, signal: AbortSignal): Promise<void>;
  readLastRecords(count: number): Promise<string[]>;
  /** Calls the listener after any replica's write, until the returned function is called. A call can be lost. */
  listen(listener: () => void): () => void;
}

/** What a record takes beyond its text. */
export const RECORD_OVERHEAD_BYTES = 24;

/** How long a log that nobody reads is kept up. */
export function idleLifetimeOf({ retention }: LogLimits): number {
  return Math.max(retention, 3_600_000);
}
