/** The change log of a gateway with no Redis, or with a directory of its own. Its one leader keeps the baseline. */

import { randomBytes } from 'node:crypto';
import {
  type ChangeLogStore,
  idleLifetimeOf,
  type LogExchange,
  type LogLimits,
  type LogPosition,
  type LogReply,
  type LogStatus,
  type LogWrite,
  RECORD_OVERHEAD_BYTES,
  type StoredRecord,
} from './change-log-store.js';

const sizeOf = (text: string): number => Buffer.byteLength(text) + RECORD_OVERHEAD_BYTES;

class MemoryLog {
  readonly epoch = randomBytes(16).toString('base64url');
  revision = 0;
  status: LogStatus = 'building';
  last: LogPosition = { time: Date.now(), number: 0 };
  /** The position before the oldest record. */
  private floor = this.last;
  private readonly records = new Map<number, StoredRecord>();
  private bytes = 0;

  write({ status, records }: LogWrite): void {
    this.revision++;
    this.status = status;
    for (const text of records) {
      this.last = { time: Math.max(Date.now(), this.last.time), number: this.last.number + 1 };
      this.records.set(this.last.number, { position: this.last, text });
      this.bytes += sizeOf(text);
    }
  }

  trim({ retention, maxSize }: LogLimits): void {
    for (let oldest; (oldest = this.records.get(this.floor.number + 1));) {
      if (this.bytes <= maxSize && oldest.position.time >= Date.now() - retention) return;
      this.floor = oldest.position;
      this.records.delete(this.floor.number);
      this.bytes -= sizeOf(oldest.text);
    }
  }

  read(after: LogPosition, count: number): StoredRecord[] | undefined {
    if (after.number < this.floor.number || after.number > this.last.number) return undefined;
    const length = Math.min(count, this.last.number - after.number);
    return Array.from(
      { length },
      (_none, index) => this.records.get(after.number + 1 + index) as StoredRecord,
    );
  }
}

const NOTHING_STORED = {
  isShared: false,
  readBaseline: () => Promise.resolve(),
  readLastRecords: () => Promise.resolve([]),
  // The only writer is in this process, and sees its own writes.
  listen: () => () => undefined,
} satisfies Partial<ChangeLogStore>;

export function memoryChangeLog(limits: LogLimits): ChangeLogStore {
  let log: MemoryLog | undefined;
  let expiresAt = 0;

  function exchange({ isWanted, leads, serverUrl, write, read }: LogExchange): LogReply | undefined {
    const now = Date.now();
    // The baseline goes with the leader, and the log cannot continue without it.
    if (!leads || now > expiresAt) log = undefined;
    if (isWanted) expiresAt = now + idleLifetimeOf(limits);
    if (now > expiresAt) return undefined;
    log ??= new MemoryLog();
    const isWritten = write?.epoch === log.epoch && write.revision === log.revision;
    if (isWritten) log.write(write);
    log.trim(limits);
    const { epoch, revision, status, last } = log;
    const records = read && log.read(read.after, read.count);
    return { epoch, term: 0, revision, status, last, isLeader: leads, serverUrl, now, isWritten, records };
  }

  return { ...NOTHING_STORED, exchange: (request) => Promise.resolve(exchange(request)) };
}

/** The log of a directory that cannot change. Every process that has the same `epoch` accepts its one cursor. */
export function emptyChangeLog(epoch: string): ChangeLogStore {
  const state = { epoch, term: 0, revision: 0, status: 'current', last: { time: 0, number: 0 } } as const;
  const reply = { ...state, isLeader: false, serverUrl: '', now: 0, isWritten: false, records: [] };
  return { ...NOTHING_STORED, exchange: () => Promise.resolve(reply) };
}
