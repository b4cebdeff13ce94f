/**
 * Reads the directory into a `NameIndex`, and applies changes to it. Reads run one at a time, in the order in which
 * they were asked for. The change feed's own reports are newer than any read that is in flight, and take precedence.
 */

import { chunks } from '../../common/lists.js';
import { mapInSlices } from '../../common/slices.js';
import { Task } from '../../common/task.js';
import { type AttributeList, attributeListFor } from '../../directory/attribute-list.js';
import { type Directory, streamSearch } from '../../directory/directory.js';
import type { EntryChange, Source } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';
import { type Filter, or, present } from '../../ldap/filter.js';
import type { Model } from '../../model/model.js';
import { NameIndex } from './name-index.js';

export interface IndexUpdaterOptions {
  readonly model: Model;
  /** What lies beneath the cache. */
  readonly source: Source;
  /** False for a DN that no caller can see, which is then left out. */
  readonly isDnVisible: (dn: Dn) => boolean;
  /** Called with the index's size when that may have changed. If it throws, so does the read or the change. */
  readonly onResize: (bytes: number) => void;
  /** Called when a read or a change has failed, after which the index may lack something. */
  readonly onError: (error: unknown) => void;
}

/** Requests wait for reads that are queued, but not once those have taken this long or found this many entries. */
const MAX_WAIT_MS = 1000;
export const MAX_AWAITED_ENTRIES = 2000;
const MAX_QUEUED_READS = 10_000;
const DNS_PER_READ = 500;

/** The time from when a read is queued until none is. */
interface BusyPeriod {
  /** Resolves to true when the reads that are queued now have ended. It never rejects. */
  last: Promise<boolean>;
  /** Resolves to false when requests should stop waiting. */
  readonly waitEnded: Promise<boolean>;
  readonly endWait: () => void;
  readonly timer: NodeJS.Timeout;
}

export class IndexUpdater {
  readonly index: NameIndex;
  /** The directory has sent referrals or warnings, which its searches may have to repeat to callers. */
  hasNotices = false;
  private readonly controller = new AbortController();
  private readonly task = new Task('', this.controller.signal);
  private readonly attributeList: AttributeList;
  private readonly hasName: Filter;
  private busy: BusyPeriod | undefined;
  private queuedReads = 0;
  /** The entries that the next batch reads, by DN key. */
  private readonly unread = new Map<string, Dn>();
  /** While a read is in flight: the DN keys that it has found, and those that the feed has reported since it began. */
  private settled: Set<string> | undefined;

  constructor(private readonly options: IndexUpdaterOptions) {
    const { textAttributes, catalog } = options.model;
    const types = [...catalog.attributes(['objectClass', 'cn']), ...textAttributes];
    this.index = new NameIndex(options.model);
    this.attributeList = attributeListFor(types.map(({ name }) => name));
    this.hasName = or(textAttributes.map(({ name }) => present(name)));
  }

  /** Whether the reads that are queued now have ended, after a short wait if there are any. */
  catchUp(): boolean | Promise<boolean> {
    return this.busy ? Promise.race([this.busy.last, this.busy.waitEnded]) : true;
  }

  /** Reads every entry, and removes those that are gone. `onBuilt` is called if that succeeds. */
  build(onBuilt: () => void): void {
    this.enqueue(async () => {
      for (const base of this.options.model.baseDns) await this.readSubtree(base);
      this.controller.signal.throwIfAborted();
      onBuilt();
    });
    if (this.index.size > MAX_AWAITED_ENTRIES) this.endWait();
  }

  /**
   * `isOrdered`: the change comes from this replica's feed, which reports an entry's changes in the directory's order.
   * A report from elsewhere may be older than what the index has, so it only says which entry to read again.
   */
  apply({ kind, dn, previousDn, entry }: EntryChange, isOrdered: boolean): void {
    if (previousDn) this.removeOrReread(previousDn, isOrdered);
    if (kind === 'deleted') this.removeOrReread(dn, isOrdered);
    // A feed reports only the top of a moved subtree.
    else if (kind === 'moved') this.rereadSubtree(dn);
    else if (isOrdered && entry) this.applyReport(dn, entry);
    else this.reread(dn);
  }

  /** Abandons the reads, and resolves when they have ended. */
  async close(): Promise<void> {
    this.controller.abort();
    await this.busy?.last;
  }

  private removeOrReread(dn: Dn, isOrdered: boolean): void {
    if (this.index.mayHaveDescendants(dn)) this.rereadSubtree(dn);
    else if (isOrdered) this.applyReport(dn, undefined);
    else this.reread(dn);
  }

  private applyReport(dn: Dn, entry: Entry | undefined): void {
    this.settled?.add(dn.key);
    try {
      this.store(dn, entry);
      this.options.onResize(this.index.bytes);
    } catch (error) {
      this.options.onError(error);
    }
  }

  private store(dn: Dn, entry: Entry | undefined): void {
    const isReferral = entry?.has('ref') === true;
    this.hasNotices ||= isReferral;
    if (entry && !isReferral && this.options.isDnVisible(dn)) this.index.set(entry);
    else this.index.delete(dn);
  }

  /** Stores what a read found at a DN, unless the feed has reported that DN meanwhile. */
  private storeRead(dn: Dn, entry: Entry | undefined): void {
    if (this.settled?.has(dn.key)) return;
    this.settled?.add(dn.key);
    this.store(dn, entry);
  }

  private reread(dn: Dn): void {
    if (!this.options.isDnVisible(dn)) return;
    if (this.unread.size === 0 && !this.enqueue(() => this.readUnread())) return;
    this.unread.set(dn.key, dn);
  }

  private rereadSubtree(dn: Dn): void {
    if (this.options.isDnVisible(dn)) this.enqueue(() => this.readSubtree(dn));
  }

  private async readUnread(): Promise<void> {
    const unread = [...this.unread.values()];
    this.unread.clear();
    for (const dns of chunks(unread, DNS_PER_READ)) {
      const results = await this.open().read(dns, this.attributeList, true);
      for (const [at, dn] of dns.entries()) {
        const result = results[at];
        this.storeRead(dn, result instanceof Entry ? result : undefined);
      }
      await this.task.yieldIfDue();
    }
  }

  private async readSubtree(base: Dn): Promise<void> {
    const { index, task, attributeList, options } = this;
    let count = 0;
    await streamSearch(
      this.open(),
      { base, filter: this.hasName, attributeList, scan: true },
      async (page) => {
        this.hasNotices ||= page.referrals.length + page.warnings.length > 0;
        // LDIF gives everything as one page, and the size must be checked along the way.
        for (const entries of chunks(page.entries, DNS_PER_READ)) {
          await mapInSlices(task, entries, (entry) => this.storeRead(entry.dn, entry));
          task.signal?.throwIfAborted();
          options.onResize(index.bytes);
        }
        if ((count += page.entries.length) > MAX_AWAITED_ENTRIES) this.endWait();
      },
    );
    this.storeRead(base, undefined);
    if (!index.mayHaveDescendants(base)) return;
    await mapInSlices(task, index.entries(), ({ dn }) => {
      if (dn.isWithin(base)) this.storeRead(dn, undefined);
    });
  }

  private open(): Directory {
    return this.options.source.open({ task: this.task, signal: this.controller.signal });
  }

  /** LDIF is in memory, so it is always worth waiting for. */
  private endWait(): void {
    if (this.options.source.servers) this.busy?.endWait();
  }

  /** Returns false, having reported an error, if the queue is full. */
  private enqueue(read: () => Promise<void>): boolean {
    if (this.queuedReads >= MAX_QUEUED_READS) {
      this.options.onError(new Error('Entries are being moved faster than they can be read again.'));
      return false;
    }
    this.queuedReads++;
    const busy = (this.busy ??= this.startBusyPeriod());
    busy.last = busy.last.then(() => this.run(read));
    return true;
  }

  private startBusyPeriod(): BusyPeriod {
    let endWait!: () => void;
    const waitEnded = new Promise<boolean>((resolve) => (endWait = () => resolve(false)));
    const timer = setTimeout(() => this.endWait(), MAX_WAIT_MS).unref();
    return { last: Promise.resolve(true), waitEnded, endWait, timer };
  }

  private async run(read: () => Promise<void>): Promise<boolean> {
    const { signal } = this.controller;
    this.settled = new Set();
    try {
      signal.throwIfAborted();
      await read();
      signal.throwIfAborted();
      this.options.onResize(this.index.bytes);
    } catch (error) {
      if (!signal.aborted) this.options.onError(error);
    }
    this.settled = undefined;
    if (--this.queuedReads === 0) {
      clearTimeout(this.busy?.timer);
      this.busy = undefined;
    }
    return true;
  }
}
