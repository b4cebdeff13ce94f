/** Reads the change log from a cursor, for one caller. */

import type { LogPosition, LogState } from '../../store/change-log-store.js';
import { ChangeCursor, cursorEncoder } from './change-cursor.js';
import type { ChangeLog } from './change-log.js';
import type { ChangeQuery } from './change-query.js';
import { type ChangeAccess, type VisibleChange, VisibleChanges } from './visible-changes.js';

/** How far a caller has read. */
export interface Place {
  readonly epoch: string;
  /** Undefined if their cursor is from another epoch. */
  readonly position: LogPosition | undefined;
  /** The rights that they had then. Undefined if those are known only to differ from their present ones. */
  readonly rightsKey: string | undefined;
}

export interface LoggedChange extends VisibleChange {
  readonly at: string | undefined;
  readonly cursor: string;
  /** The place that `cursor` stands for. */
  readonly place: Place;
}

interface Batch {
  readonly changes: readonly LoggedChange[];
  /** After the last record that was read, whether or not it gave a change. */
  readonly place: Place;
  readonly recordCount: number;
  /** Whether the log has more records now. If not, it is either up to date, or its leader has yet to catch up. */
  readonly rest: 'more' | 'none' | 'pending';
}

export interface ChangePage {
  readonly nodes: readonly LoggedChange[];
  readonly cursor: string;
  readonly hasMore: boolean;
  readonly recordCount: number;
}

const MAX_RECORDS_PER_READ = 1000;
/** A page ends after this many records, however few of them the caller sees. */
const MAX_RECORDS_PER_PAGE = 10_000;

export class LogReader {
  constructor(
    private readonly log: ChangeLog,
    private readonly query: ChangeQuery,
    private readonly caller: { readonly access: ChangeAccess; readonly signal: AbortSignal | undefined },
  ) {}

  /** The place of a cursor, or with none the present. `name` says where the caller gave it, for errors. */
  async placeOf(text: string | undefined, name = 'after'): Promise<Place> {
    const { access, signal } = this.caller;
    if (text === undefined) return this.presentPlace();
    const cursor = ChangeCursor.parse(text, this.log.parts.directoryKey, name);
    const { epoch } = await this.log.open({ signal, isCurrent: false });
    const rightsKey = cursor.predatesRights(access) ? undefined : access.rightsKey;
    return { epoch, position: cursor.positionIn(epoch), rightsKey };
  }

  /** Reads up to `count` records. */
  async read(from: Place, count: number): Promise<Batch> {
    const { access } = this.caller;
    const { rightsKey } = access;
    if (from.position && from.rightsKey !== rightsKey) return this.reset({ ...from, rightsKey }, 'more');
    const page = from.position && (await this.log.read(from.epoch, from.position, count));
    if (!page?.records) return this.reset(await this.presentPlace(), 'none');

    const { records, state } = page;
    const visible = await new VisibleChanges(this.query, access, this.log.parts).of(records);
    const encode = this.encoderFor(from);
    const changes = records.flatMap(({ position }, at): LoggedChange[] => {
      const change = visible[at];
      if (!change) return [];
      const time = change.kind === 'reset' ? undefined : new Date(position.time).toISOString();
      return [{ ...change, at: time, cursor: encode(position), place: { ...from, position } }];
    });
    const place = { ...from, position: records.at(-1)?.position ?? from.position };
    return { changes, place, recordCount: records.length, rest: restOf(records.length === count, state) };
  }

  /** A `RESET` is only ever the first node: a page ends before one, or needs no second. */
  async readPage(after: string | undefined, first: number): Promise<ChangePage> {
    const nodes: LoggedChange[] = [];
    let place = await this.placeOf(after);
    let recordCount = 0;
    const pageTo = (cursor: string, hasMore: boolean): ChangePage => ({
      nodes,
      cursor,
      hasMore,
      recordCount,
    });
    if (after === undefined) return pageTo(this.cursorOf(place), false);
    for (let count = first + 1; ; count *= 2) {
      const batch = await this.read(place, Math.min(count, MAX_RECORDS_PER_READ));
      recordCount += batch.recordCount;
      for (const change of batch.changes) {
        if (change.kind === 'reset' && nodes[0]?.kind === 'reset') continue;
        if (nodes.length === first || (change.kind === 'reset' && nodes.length > 0))
          return pageTo(nodes.at(-1)?.cursor ?? after, true);
        nodes.push(change);
      }
      place = batch.place;
      if (batch.rest === 'none') return pageTo(this.cursorOf(place), false);
      if (recordCount >= MAX_RECORDS_PER_PAGE || (batch.rest === 'pending' && nodes.length > 0))
        return pageTo(this.cursorOf(place), true);
      // An empty page would say that nothing has changed, which is not known yet.
      if (batch.rest === 'pending') await this.presentPlace();
    }
  }

  /** Waits until the log is up to date. */
  async presentPlace(): Promise<Place> {
    const { access, signal } = this.caller;
    const { epoch, last } = await this.log.open({ signal, isCurrent: true });
    return { epoch, position: last, rightsKey: access.rightsKey };
  }

  private reset(place: Place, rest: Batch['rest']): Batch {
    const change = { kind: 'reset', at: undefined, cursor: this.cursorOf(place), place } as const;
    return { changes: [change], place, recordCount: 0, rest };
  }

  /** Only for a place that this reader has made, which has a position. */
  private cursorOf(place: Place): string {
    return this.encoderFor(place)(place.position as LogPosition);
  }

  private encoderFor({ epoch }: Place): (position: LogPosition) => string {
    const { callerKey, rightsKey } = this.caller.access;
    return cursorEncoder({ directoryKey: this.log.parts.directoryKey, epoch, callerKey, rightsKey });
  }
}

function restOf(isFull: boolean, { status }: LogState): Batch['rest'] {
  if (isFull) return 'more';
  return status === 'current' ? 'none' : 'pending';
}
