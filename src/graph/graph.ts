import type { FairQueue, Slot } from '../common/fair-queue.js';
import { concatenated } from '../common/lists.js';
import { mapInSlices } from '../common/slices.js';
import { Task } from '../common/task.js';
import { Throttle } from '../common/throttle.js';
import type { Settings } from '../config/settings.js';
import {
  type Directory,
  type SearchResult,
  type ReadResult,
  readOne,
  type Search,
} from '../directory/directory.js';
import { andThen, mapAll, type MaybePromise, recover } from '../common/maybe-promise.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { ReadValidity } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { DirgraphError, quote, type Warning } from '../common/errors.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { Model } from '../model/model.js';
import type { BlobStore } from '../store/blob-store.js';
import type { OpenNameIndex } from './name-index/name-indexer.js';
import type { PasswordPolicies } from './sign-in/password-policies.js';

/** What a graph needs in order to share the reading of whole lists with other requests, in bounded memory. */
export interface ScanSupport {
  readonly queue: FairQueue;
  /** The graph's view of the directory, as far as the memory tier holds it. Other reads fail with `NOT_IN_MEMORY`. */
  memoryOnly(): Directory;
  /** The graph's view of the directory without the cache, for `streamSearch`. */
  uncached(): Directory;
}

export const NOT_IN_MEMORY = new Error('The memory tier does not hold this.');

const DNS_PER_READ = 1000;
/** How many entries one operation may have asked for by DN and not yet received. Other callers' reads wait behind them. */
const MAX_PENDING_DNS = 1500;

export interface GraphOptions {
  readonly directory: Directory;
  readonly model: Model;
  readonly limits: Settings['limits'];
  /** Where result snapshots are kept between pages. Callers who see different entries must not share one. */
  readonly blobStore: BlobStore;
  readonly warn: (warning: Warning) => void;
  /** Whether everything that this graph has read is still current. Absent where that is not tracked. */
  readonly validity?: ReadValidity | undefined;
  /** Charges the request's entry budget for entries that are read but not returned. It throws once that is spent. */
  readonly chargeBudget?: ((entries: number) => void) | undefined;
  /** By default, the gateway's own work, which nothing aborts. */
  readonly task?: Task | undefined;
  /** Without it, whole lists are read at once, and only as arrays. */
  readonly scans?: ScanSupport | undefined;
  /** Opens the same view with a `validity` of its own, and only as far as the memory tier holds it. */
  readonly openFromMemory?: (() => Graph) | undefined;
  /** Without it, `text` is answered by the server alone. */
  readonly openNameIndex?: OpenNameIndex | undefined;
  /** Without it, every password policy is unknown. */
  readonly openPasswordPolicies?: (() => PasswordPolicies) | undefined;
}

/** One operation's view of a directory. Every entry that it returns has the model's main attribute list. */
export class Graph {
  readonly directory: Directory;
  readonly model: Model;
  readonly limits: Settings['limits'];
  readonly blobStore: BlobStore;
  readonly warn: (warning: Warning) => void;
  readonly validity: ReadValidity | undefined;
  readonly chargeBudget: (entries: number) => void;
  readonly task: Task;
  readonly scans: ScanSupport | undefined;
  readonly openFromMemory: (() => Graph) | undefined;
  readonly openNameIndex: OpenNameIndex | undefined;
  readonly openPasswordPolicies: (() => PasswordPolicies) | undefined;
  private reads: Throttle | undefined;
  private memo: Map<string | object, unknown> | undefined;

  constructor({
    directory,
    model,
    limits,
    blobStore,
    warn,
    validity,
    chargeBudget = chargeNothing,
    task = new Task(),
    scans,
    openFromMemory,
    openNameIndex,
    openPasswordPolicies,
  }: GraphOptions) {
    this.directory = directory;
    this.model = model;
    this.limits = limits;
    this.blobStore = blobStore;
    this.warn = warn;
    this.validity = validity;
    this.chargeBudget = chargeBudget;
    this.task = task;
    this.scans = scans;
    this.openFromMemory = openFromMemory;
    this.openNameIndex = openNameIndex;
    this.openPasswordPolicies = openPasswordPolicies;
  }

  /** A graph that reads from `directory`, and shares this one's task, budget and warnings, but not what it has read. */
  withDirectory(directory: Directory): Graph {
    // `Pick` makes it a type error to have an option that is not also a field.
    const options: Pick<Graph, keyof GraphOptions> = Object.assign({}, this);
    // `openFromMemory` would open the view of the old directory.
    return new Graph({ ...options, directory, openFromMemory: undefined });
  }

  get passwordPolicies(): PasswordPolicies | undefined {
    const open = this.openPasswordPolicies;
    return open && this.once(open, open);
  }

  entry(dn: Dn): MaybePromise<Entry | null> {
    const result = readOne(this.directory, dn, this.model.attributeLists.main);
    return result instanceof Promise ? this.awaitEntry(result, dn) : this.toEntry(result, dn);
  }

  /** Null too if the entry is not of this type or interface. */
  entryOfType(dn: Dn, typeName: string): MaybePromise<Entry | null> {
    return andThen(this.entry(dn), (entry) =>
      entry && this.model.classes.is(entry, typeName) ? entry : null,
    );
  }

  /** With `uncachedList`, the entries have only those attributes instead of the main list, and are not cached. */
  entries(dns: readonly Dn[], uncachedList?: AttributeList): MaybePromise<(Entry | null)[]> {
    const reads = (this.reads ??= new Throttle(this.task, MAX_PENDING_DNS));
    if (dns.length <= DNS_PER_READ) return reads.run(dns.length, () => this.readEntries(dns, uncachedList));
    const starts = Array.from(
      { length: Math.ceil(dns.length / DNS_PER_READ) },
      (_none, index) => index * DNS_PER_READ,
    );
    const readFrom = (start: number): MaybePromise<(Entry | null)[]> =>
      reads.run(DNS_PER_READ, () => this.readEntries(dns.slice(start, start + DNS_PER_READ), uncachedList));
    return andThen(
      mapInSlices(this.task, starts, readFrom, 1),
      (parts) => concatenated(parts) as (Entry | null)[],
    );
  }

  /**
   * An attribute's values, read now if it is outside the main attribute list. `key` may add options, as in
   * `cn;lang-de`.
   */
  values(entry: Entry, type: AttributeType, key = type.key): MaybePromise<readonly Value[]> {
    const attributeList = this.model.attributeLists.for(type);
    return attributeList === this.model.attributeLists.main
      ? entry.values(key)
      : this.readValuesSeparately(entry, attributeList, key);
  }

  /** Prefetches an attribute for `values`. A failure is ignored here: `values` reads again and reports it. */
  prefetch(dn: Dn, type: AttributeType): void {
    void recover(
      () => readOne(this.directory, dn, this.model.attributeLists.for(type)),
      () => null,
    );
  }

  /** The entry with these attributes added, reading any that are outside the main attribute list. */
  withAttributes(entry: Entry, types: readonly AttributeType[]): MaybePromise<Entry> {
    const { attributeLists } = this.model;
    if (types.every((type) => attributeLists.for(type) === attributeLists.main)) return entry;
    const separateLists = [...new Set(types.map((type) => attributeLists.for(type)))].filter(
      (each) => each !== attributeLists.main,
    );
    return andThen(
      mapAll(separateLists, (attributeList) => readOne(this.directory, entry.dn, attributeList)),
      (parts) =>
        parts.reduce<Entry>((whole, part) => (part instanceof Entry ? whole.with(part) : whole), entry),
    );
  }

  /** The entries of a type that have any of these values in any of these attributes, without duplicates. */
  findByValues(
    attributes: readonly AttributeType[],
    values: readonly Value[],
    typeName: string,
  ): MaybePromise<readonly Entry[]> {
    if (values.length === 0) return [];
    return andThen(
      mapAll(attributes, (attribute) =>
        this.directory.findByValues(this.model.valueLookup(attribute, typeName), values),
      ),
      (results) => union(concatenated(results)),
    );
  }

  search(search: Search, directory = this.directory): MaybePromise<SearchResult> {
    return andThen(directory.search(search), (found) => {
      for (const warning of found.warnings) this.warn(warning);
      return found;
    });
  }

  /**
   * Runs work that may read a whole list, and gives it a slot in the queue of such work. The work acquires the slot
   * only if the list turns out to be long. It must not wait for other work that needs a slot of its own.
   */
  withScanSlot<T>(work: (slot: Slot | undefined) => MaybePromise<T>): MaybePromise<T> {
    const { task } = this;
    const slot = this.scans?.queue.slotFor({ callerKey: task.callerKey, owner: task, signal: task.signal });
    let result: MaybePromise<T> | undefined;
    try {
      result = work(slot);
      return result instanceof Promise ? result.finally(() => slot?.release()) : result;
    } finally {
      if (!(result instanceof Promise)) slot?.release();
    }
  }

  /** Throws if a list has grown past `limits.scan`. */
  checkScan(length: number): void {
    if (length <= this.limits.scan) return;
    throw new DirgraphError(
      'LIMIT_EXCEEDED',
      `This would list more than ${this.limits.scan} entries to sort, count or paginate them. Narrow the search, or raise limits.scan.`,
    );
  }

  /** Runs `work` once for each key in this operation, however many fields need its result. */
  once<T extends object>(key: string | object, work: () => T): T {
    this.memo ??= new Map();
    let done = this.memo.get(key) as T | undefined;
    if (!done) this.memo.set(key, (done = work()));
    return done;
  }

  private readEntries(dns: readonly Dn[], uncachedList?: AttributeList): MaybePromise<(Entry | null)[]> {
    return andThen(
      this.directory.read(dns, uncachedList ?? this.model.attributeLists.main, uncachedList !== undefined),
      (results) => dns.map((dn, index) => this.toEntry(results[index], dn)),
    );
  }

  private awaitEntry(pending: Promise<ReadResult>, dn: Dn): Promise<Entry | null> {
    return pending.then((result) => this.toEntry(result, dn));
  }

  private readValuesSeparately(
    { dn }: Entry,
    attributeList: AttributeList,
    key: string,
  ): MaybePromise<readonly Value[]> {
    return andThen(readOne(this.directory, dn, attributeList), (part) =>
      part instanceof Entry ? part.values(key) : [],
    );
  }

  private toEntry(result: ReadResult | undefined, dn: Dn): Entry | null {
    if (result instanceof Entry) return result;
    if (result) {
      const message = `${quote(dn.text)} is held by another server (${result.urls.join(', ')}), so it is left out.`;
      this.warn({ code: 'REFERRAL', message, dn: dn.text });
    }
    return null;
  }
}

function chargeNothing(): void {
  // The gateway's own work has no budget.
}

/** The entries of several lists, without duplicates. A single non-empty list is returned as it is, not copied. */
export function union(lists: readonly (readonly Entry[])[]): readonly Entry[] {
  if (lists.length === 1 && lists[0]) return lists[0];
  const filled = lists.filter((list) => list.length > 0);
  if (filled.length <= 1) return filled[0] ?? [];
  return unseen(concatenated(filled), new Set());
}

/** Returns the entries whose DN keys are not yet in `seen`, and adds those keys to it. */
export function unseen(entries: readonly (Entry | null)[], seen: Set<string>): Entry[] {
  return entries.filter((entry): entry is Entry => entry !== null && seen.size < seen.add(entry.dn.key).size);
}
