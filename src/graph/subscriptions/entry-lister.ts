/**
 * Lists the entries that are visible in views, a few searches at a time. It reads beneath the cache, which would
 * otherwise keep a copy of every list.
 */

import { hasCode } from '../../common/errors.js';
import { onAbort } from '../../common/on-abort.js';
import { attributeListFor } from '../../directory/attribute-list.js';
import type { Directory } from '../../directory/directory.js';
import type { Entry } from '../../ldap/entry.js';
import type { Model } from '../../model/model.js';
import type { SearchBase } from '../paging/result-source.js';
import { type EntryTable, KnownEntries, toKnownEntry } from './known-entries.js';
import { type Listing, scanForAll } from './shared-scan.js';
import { TimeSlice, type Turns } from './turns.js';
import { keyOfSearchBases } from './view-definition.js';

export interface ListerParts {
  readonly model: Model;
  readonly table: EntryTable;
  readonly turns: Turns;
  /** `limits.scan`. */
  readonly maxScanned: number;
  /** The directory beneath the cache, as the service account reads it, with no rules applied. */
  readonly openSource: (signal?: AbortSignal) => Directory;
  /** Applies the hide rules to an entry. */
  readonly visibleEntry: (entry: Entry) => Entry | null;
}

interface Job extends Listing {
  readonly searchBases: readonly SearchBase[];
  /** Equal for jobs that one scan can serve. Undefined if the job needs a search of its own. */
  readonly scanKey: string | undefined;
  readonly resolve: (entries: KnownEntries | undefined) => void;
  readonly reject: (error: unknown) => void;
}

/** The most entries that are listed for one view. */
const MAX_LISTED_ENTRIES = 50_000;
const MAX_CONCURRENT_SEARCHES = 3;

export class EntryLister {
  /** By caller, in the order of their next turns. */
  private readonly waiting = new Map<string, Set<Job>>();
  /** A job waits while a search with its `scanKey` runs, so that it can share the next one. */
  private readonly runningScanKeys = new Set<string | undefined>();
  private runningCount = 0;
  private readonly limit: number;
  private readonly canStream: boolean;

  constructor(private readonly parts: ListerParts) {
    this.limit = Math.min(MAX_LISTED_ENTRIES, parts.maxScanned);
    this.canStream = parts.openSource().stream !== undefined;
  }

  /** The view's entries within these search bases. Undefined if they exceed a limit of the gateway or the server. */
  list(listing: Listing, searchBases: readonly SearchBase[]): Promise<KnownEntries | undefined> {
    const canShare =
      this.canStream && listing.definition.canShareScan && searchBases.every(({ scope }) => scope !== 'base');
    const scanKey = canShare ? keyOfSearchBases(searchBases) : undefined;
    return new Promise((resolve, reject) => {
      this.enqueue({ ...listing, searchBases, scanKey, resolve, reject });
      // The subscribers who are already waiting for a turn may ask for lists that can share this one's scan.
      void this.parts.turns.run(() => this.startJobs());
    });
  }

  private enqueue(job: Job): void {
    const { callerKey } = job.access;
    this.waiting.set(callerKey, (this.waiting.get(callerKey) ?? new Set<Job>()).add(job));
  }

  private startJobs(): void {
    while (this.runningCount < MAX_CONCURRENT_SEARCHES) {
      const [first, ...others] = this.takeJobs();
      if (!first) return;
      const { scanKey } = first;
      this.runningCount++;
      if (scanKey !== undefined) this.runningScanKeys.add(scanKey);
      const work =
        others.length > 0
          ? this.listTogether(first.searchBases, [first, ...others])
          : this.listAlone(first).then(first.resolve, first.reject);
      void work.finally(() => {
        this.runningCount--;
        this.runningScanKeys.delete(scanKey);
        this.startJobs();
      });
    }
  }

  /** Takes the next caller's first job that can start, with every job that can share its scan. */
  private takeJobs(): Job[] {
    for (const [callerKey, jobs] of this.waiting) {
      for (const job of jobs) {
        const { scanKey } = job;
        if (this.runningScanKeys.has(scanKey)) continue;
        this.waiting.delete(callerKey);
        this.waiting.set(callerKey, jobs);
        const taken =
          scanKey === undefined
            ? [job]
            : [...this.waiting.values()].flatMap((all) =>
                [...all].filter((each) => each.scanKey === scanKey),
              );
        for (const each of taken) this.remove(each);
        return taken;
      }
    }
    return [];
  }

  private remove(job: Job): void {
    const jobs = this.waiting.get(job.access.callerKey);
    jobs?.delete(job);
    if (jobs?.size === 0) this.waiting.delete(job.access.callerKey);
  }

  private async listAlone({
    definition,
    access,
    searchBases,
    signal,
  }: Job): Promise<KnownEntries | undefined> {
    const { model, table } = this.parts;
    const attributeList = attributeListFor(model.attributesFor.id.map((type) => type.name));
    const search = { filter: definition.filter, attributeList, limit: this.limit, scan: true };
    const listed = new KnownEntries(table);
    let isComplete = false;
    try {
      signal.throwIfAborted();
      const directory = access.open(signal);
      for (const searchBase of searchBases) {
        const { entries, more } = await directory.search({ ...searchBase, ...search });
        if (more) return undefined;
        const slice = new TimeSlice();
        for (const entry of entries) {
          if (slice.isOver()) await slice.next();
          listed.add(toKnownEntry(model, entry));
        }
      }
      isComplete = true;
      return listed;
    } catch (error) {
      if (hasCode(error, 'SIZE_LIMIT_EXCEEDED') || hasCode(error, 'LIMIT_EXCEEDED')) return undefined;
      throw error;
    } finally {
      if (!isComplete) listed.clear();
    }
  }

  private async listTogether(searchBases: readonly SearchBase[], jobs: readonly Job[]): Promise<void> {
    const controller = new AbortController();
    const abortIfUnwanted = (reason: Error): void => {
      if (jobs.every(({ signal }) => signal.aborted)) controller.abort(reason);
    };
    const stops = jobs.map(({ signal }) => onAbort(signal, abortIfUnwanted));
    try {
      const lists = await scanForAll(jobs, {
        ...this.parts,
        searchBases,
        limit: this.limit,
        signal: controller.signal,
      });
      for (const job of jobs) job.resolve(lists.get(job));
    } catch (error) {
      // The scan read more than any one view needs, so a limit that it met says nothing about a view's own search.
      for (const job of jobs) {
        if (hasCode(error, 'DIRECTORY_UNAVAILABLE')) job.reject(error);
        else this.enqueue({ ...job, scanKey: undefined });
      }
    } finally {
      for (const stop of stops) stop();
    }
  }
}
