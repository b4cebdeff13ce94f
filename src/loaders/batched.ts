import type { Directory, SearchResult, ValueLookup, ReadResult, Search } from '../directory/directory.js';
import { all, type MaybePromise } from '../common/maybe-promise.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { approximateBytes } from '../ldap/entry-size.js';
import { hasCode } from '../common/errors.js';
import { Task } from '../common/task.js';
import { Throttle } from '../common/throttle.js';
import { Loader } from './loader.js';

/** The entries that a value lookup finds for one value. */
type Matches = readonly Entry[];

const DNS_PER_BATCH = 1000;
/** For the attribute lists with photos or member lists, where one entry can take megabytes. */
const LARGE_READS_PER_BATCH = 100;
const VALUES_PER_BATCH = 500;
/** One operation's searches in flight. More would only fill the connections' queues, ahead of other callers. */
const MAX_SEARCHES = 128;
/** What a remembered result takes, apart from its entries. */
const RESULT_BYTES = 100;

/**
 * Batches the lookups that one operation makes in one tick, so that each level of a query costs one round trip. It
 * memoizes its results, so it must not outlive the operation.
 *
 * The cache's memory tier is checked before any loader, so a warm read stays synchronous.
 */
export class BatchedDirectory implements Directory {
  private readLoaders: Map<string, Loader<Dn, ReadResult>> | undefined;
  private valueLookupLoaders: Map<string, Loader<Value, Matches>> | undefined;
  private searches: Throttle | undefined;

  constructor(
    private readonly inner: Directory,
    private readonly task = new Task(),
    /** If it is given, every other attribute list is taken to hold large values. */
    private readonly mainList?: AttributeList,
  ) {}

  read(
    dns: readonly Dn[],
    attributeList: AttributeList,
    noCache = false,
  ): MaybePromise<readonly ReadResult[]> {
    if (noCache) return this.inner.read(dns, attributeList, true);
    return all(dns.map((dn) => this.readOne(dn, attributeList)));
  }

  readOne(dn: Dn, attributeList: AttributeList): MaybePromise<ReadResult> {
    const cached = this.inner.peek?.(dn, attributeList);
    return cached === undefined ? this.readLoader(attributeList).load(dn) : cached;
  }

  findByValues(lookup: ValueLookup, values: readonly Value[]): MaybePromise<readonly Matches[]> {
    return all(
      values.map(
        (value) => this.inner.peekByValues?.(lookup, value) ?? this.valueLookupLoader(lookup).load(value),
      ),
    );
  }

  search(search: Search): MaybePromise<SearchResult> {
    return (this.searches ??= new Throttle(this.task, MAX_SEARCHES)).run(1, () => this.inner.search(search));
  }

  readAll(
    dns: readonly Dn[],
    attributeList: AttributeList,
    needed: AttributeList,
  ): MaybePromise<readonly Entry[] | undefined> {
    return this.inner.readAll?.(dns, attributeList, needed);
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return this.inner.compare(dn, attribute, value);
  }

  private readLoader(attributeList: AttributeList): Loader<Dn, ReadResult> {
    this.readLoaders ??= new Map();
    let loader = this.readLoaders.get(attributeList.key);
    if (!loader) {
      const isLarge = this.mainList !== undefined && attributeList.key !== this.mainList.key;
      loader = new Loader<Dn, ReadResult>({
        task: this.task,
        maxBatchSize: isLarge ? LARGE_READS_PER_BATCH : DNS_PER_BATCH,
        cacheKeyOf: (dn) => dn.key,
        sizeOf: sizeOfResult,
        loadBatch: async (dns) => this.inner.read(dns, attributeList),
      });
      this.readLoaders.set(attributeList.key, loader);
    }
    return loader;
  }

  private valueLookupLoader(lookup: ValueLookup): Loader<Value, Matches> {
    this.valueLookupLoaders ??= new Map();
    let loader = this.valueLookupLoaders.get(lookup.key);
    if (!loader) {
      loader = new Loader<Value, Matches>({
        task: this.task,
        maxBatchSize: VALUES_PER_BATCH,
        cacheKeyOf: keyOfValue,
        sizeOf: sizeOfMatches,
        loadBatch: (values) => this.findOrSplit(lookup, values),
      });
      this.valueLookupLoaders.set(lookup.key, loader);
    }
    return loader;
  }

  /**
   * Runs a batch. If it exceeds a limit, it is split in halves, so that only the value with too many matches fails,
   * and not the others in its batch.
   */
  private async findOrSplit(
    lookup: ValueLookup,
    values: readonly Value[],
  ): Promise<readonly (Matches | Error)[]> {
    try {
      return await this.inner.findByValues(lookup, values);
    } catch (error) {
      if (!hasCode(error, 'SIZE_LIMIT_EXCEEDED') && !hasCode(error, 'LIMIT_EXCEEDED')) throw error;
      if (values.length === 1) return [error];
      const middle = values.length >> 1;
      const halves = [values.slice(0, middle), values.slice(middle)];
      return (await Promise.all(halves.map((half) => this.findOrSplit(lookup, half)))).flat();
    }
  }
}

function keyOfValue(value: Value): string {
  return typeof value === 'string' ? `t${value}` : `b${value.toString('hex')}`;
}

function sizeOfResult(result: ReadResult): number {
  return RESULT_BYTES + (result instanceof Entry ? approximateBytes(result) : 0);
}

function sizeOfMatches(entries: Matches): number {
  return entries.reduce((sum, entry) => sum + approximateBytes(entry), RESULT_BYTES);
}
