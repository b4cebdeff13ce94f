/**
 * One view and its backlog, which all its subscribers read. The first subscriber to reach a change translates it, and
 * the others reuse the result.
 *
 *     start            translatedEnd          end
 *       | translated changes | pending changes |
 *       ^ slowest reader
 */

import { DirgraphError } from '../../common/errors.js';
import type { Change } from '../../directory/source.js';
import {
  type SubscriberContext,
  SubscriptionView,
  type ViewEvent,
  type ViewServices,
} from './subscription-view.js';
import type { ViewDefinition } from './view-definition.js';

/** A change in a backlog. Views share these objects, so it has no entry: that was read with the gateway's permissions. */
export interface OfferedChange {
  readonly change: Change;
  /** False if the change is known to leave no entry visible in the view. It then matters only if the view held one. */
  readonly mayMatch: boolean;
}

/** One subscriber's place in a view's backlog. */
export interface ViewReader {
  /** The number of the next change to read. */
  position: number;
  /** How many of that change's events have been read. */
  eventsRead: number;
  /** Called when there may be something to read. */
  readonly wake: () => void;
  /** Called when the reader has fallen too far behind, and has been removed. */
  readonly fail: (error: Error) => void;
}

export interface SharedViewServices extends ViewServices {
  /** `limits.subscriptionBacklog`. */
  readonly maxBacklog: number;
  /** Counts the events that all views hold for changes that gave more than one. */
  readonly bulkEvents: { count: number };
}

/** A change's events. A kind alone is one event at the change's own DN, and takes no memory beyond its place. */
type Translation = readonly ViewEvent[] | ViewEvent['kind'];

const NO_EVENTS: Translation = [];
const RESET: OfferedChange = { change: { kind: 'reset' }, mayMatch: true };
/** Moving a large subtree can give each view an event for each entry. Past this many in all, a view gets a reset. */
const MAX_BULK_EVENTS = 200_000;

export class SharedView {
  readonly view: SubscriptionView;
  /** When the entries were last listed, by `performance.now()`. Undefined until they first are. */
  listedAt: number | undefined;
  private readonly readers = new Set<ViewReader>();
  private readonly controller = new AbortController();
  /** The number of `changes[0]`. The first change is a reset that no reader gets, which lists the entries. */
  private start = 0;
  private readonly changes: OfferedChange[] = [RESET];
  private readonly translations: Translation[] = [];
  private translating: Promise<void> | undefined;

  constructor(
    readonly definition: ViewDefinition,
    private readonly services: SharedViewServices,
    private readonly onClose: () => void,
  ) {
    this.view = new SubscriptionView(definition, services, this.controller.signal);
  }

  get end(): number {
    return this.start + this.changes.length;
  }

  get translatedEnd(): number {
    return this.start + this.translations.length;
  }

  /** Adds a reader, who gets the changes that are offered from now on. */
  addReader(callbacks: Pick<ViewReader, 'wake' | 'fail'>): ViewReader {
    const reader = { ...callbacks, position: this.end, eventsRead: 0 };
    this.readers.add(reader);
    return reader;
  }

  /** The view closes with its last reader. */
  removeReader(reader: ViewReader): void {
    if (!this.readers.delete(reader)) return;
    if (this.readers.size > 0) {
      this.trim();
      return;
    }
    this.onClose();
    this.controller.abort(new DirgraphError('TIMEOUT', 'The subscription has ended.'));
    void Promise.allSettled([this.translating]).then(() => {
      this.dropFirst(this.translations.length);
      this.view.close();
    });
  }

  /** Adds a change to the backlog, unless it is already known to give no event. */
  offer(offered: OfferedChange): void {
    const isPending = this.translatedEnd < this.end;
    if (!isPending && !this.mayGiveEvents(offered)) return;
    const isRepeatedReset = offered.change.kind === 'reset' && this.changes.at(-1)?.change.kind === 'reset';
    if (isRepeatedReset && this.end - this.translatedEnd > (this.translating ? 1 : 0)) return;
    const { maxBacklog } = this.services;
    for (const reader of this.readers) {
      if (this.end - reader.position >= maxBacklog) this.skipEmpty(reader);
      if (this.end - reader.position < maxBacklog) continue;
      const message = `The subscription fell more than ${maxBacklog} changes behind, and has ended. Subscribe again and reload, or raise limits.subscriptionBacklog.`;
      this.removeReader(reader);
      reader.fail(new DirgraphError('LIMIT_EXCEEDED', message));
    }
    this.changes.push(offered);
    this.wakeReaders();
  }

  /** Whether the reader has an event to read, or a change to translate. */
  hasWork(reader: ViewReader): boolean {
    this.skipEmpty(reader);
    return reader.position < (this.translating ? this.translatedEnd : this.end);
  }

  /** Takes the reader's next event, if a change before `end` has given one. */
  read(reader: ViewReader, end: number): ViewEvent | undefined {
    this.skipEmpty(reader);
    const index = reader.position - this.start;
    const translation = this.translations[index];
    if (translation === undefined || reader.position >= end) return undefined;
    const isSingle = typeof translation === 'string';
    const event = isSingle
      ? eventOfKind(translation, (this.changes[index] as OfferedChange).change)
      : translation[reader.eventsRead++];
    if (isSingle || reader.eventsRead === translation.length) this.moveTo(reader, reader.position + 1);
    return event;
  }

  /** The changes that the reader has not finished reading. */
  unread(reader: ViewReader): Change[] {
    return this.changes.slice(reader.position - this.start).map(({ change }) => change);
  }

  /**
   * Translates the first pending change if it comes before `end`, or waits for the subscriber who is doing that. If
   * that subscriber leaves meanwhile, the change stays pending.
   */
  async translateNext(subscriber: SubscriberContext, end: number): Promise<void> {
    this.skipUnwanted();
    if (this.translatedEnd >= end) return;
    await (this.translating ??= this.translate(subscriber).finally(() => {
      this.translating = undefined;
      this.trim();
      this.wakeReaders();
    }));
  }

  private async translate(subscriber: SubscriberContext): Promise<void> {
    const { change } = this.changes[this.translations.length] as OfferedChange;
    try {
      const events = await this.view.translate(subscriber, change);
      if (events[0]?.kind === 'reset') this.listedAt = performance.now();
      this.translations.push(this.compact(events, change));
    } catch (error) {
      if (!subscriber.signal.aborted) throw error;
    }
  }

  private compact(events: readonly ViewEvent[], change: Change): Translation {
    const [first] = events;
    if (!first) return NO_EVENTS;
    if (events.length > 1) {
      const { bulkEvents } = this.services;
      if (bulkEvents.count + events.length > MAX_BULK_EVENTS) return 'reset';
      bulkEvents.count += events.length;
      return events;
    }
    if (first.kind === 'reset') return first.kind;
    return change.kind !== 'reset' && first.dn === change.dn && !first.previousDn ? first.kind : events;
  }

  private mayGiveEvents({ change, mayMatch }: OfferedChange): boolean {
    return mayMatch || this.view.mayHold(change);
  }

  /** Passes the pending changes that give no event, which could not be known until those before them were translated. */
  private skipUnwanted(): void {
    while (!this.translating) {
      const next = this.changes[this.translations.length];
      if (!next || this.mayGiveEvents(next)) return;
      this.translations.push(NO_EVENTS);
    }
  }

  private skipEmpty(reader: ViewReader): void {
    this.skipUnwanted();
    let { position } = reader;
    while (this.translations[position - this.start] === NO_EVENTS) position++;
    if (position > reader.position) this.moveTo(reader, position);
  }

  private moveTo(reader: ViewReader, position: number): void {
    reader.position = position;
    reader.eventsRead = 0;
    this.trim();
  }

  /** Drops the changes that every reader has passed. */
  private trim(): void {
    let slowest = this.translatedEnd;
    for (const { position } of this.readers) {
      if (position === this.start) return;
      slowest = Math.min(slowest, position);
    }
    this.dropFirst(slowest - this.start);
  }

  private dropFirst(count: number): void {
    for (let dropped = 0; dropped < count; dropped++) {
      this.changes.shift();
      const translation = this.translations.shift();
      if (typeof translation === 'object' && translation.length > 1)
        this.services.bulkEvents.count -= translation.length;
    }
    this.start += count;
  }

  private wakeReaders(): void {
    for (const reader of this.readers) reader.wake();
  }
}

function eventOfKind(kind: ViewEvent['kind'], change: Change): ViewEvent {
  return kind === 'reset' || change.kind === 'reset' ? { kind: 'reset' } : { kind, dn: change.dn };
}
