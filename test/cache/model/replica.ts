/** A real cache over the models of the directory, the feed and Redis. Every answer that it gives goes to an `Oracle`. */
import { type Cache, openCache } from '../../../src/cache/cache.js';
import { DirgraphError } from '../../../src/common/errors.js';
import { parseSettings } from '../../../src/config/settings.js';
import { type Directory, EMPTY_SEARCH_RESULT } from '../../../src/directory/directory.js';
import type { ReadContext, ReadValidity, Source } from '../../../src/directory/source.js';
import type { Entry } from '../../../src/ldap/entry.js';
import { silentLog } from '../../support/log.js';
import { FEED_ATTRIBUTES, serverInfoOf, subschema } from './directory.js';
import { ModelFeed } from './feed.js';
import { Oracle } from './oracle.js';
import { CARD, GROUPS_OF, lookupTest, projectionOf, type Query, searchTest } from './queries.js';
import { RedisClient } from './redis.js';
import type { World } from './world.js';

export interface ReplicaOptions {
  readonly hasFeed: boolean;
  readonly hasMemory: boolean;
}

/** No value expires by its TTL within a schedule, so only an invalidation can correct one. */
const [SETTINGS, SETTINGS_WITHOUT_MEMORY] = ['64MB', 0].map((maxMemory) =>
  parseSettings({ cache: { entryTtl: '1h', searchTtl: '1h', missTtl: '1h', maxMemory } }),
);

/** Judges an answer that was given earlier. */
type Check = (oracle: Oracle) => void;

export class Replica {
  readonly cache: Cache;
  readonly redis: RedisClient;
  readonly feed: ModelFeed | undefined;
  /** What reached the directory. The cache reads a changed entry, or a moved subtree, as a `change`. */
  readonly operations: ('change' | 'read' | 'lookup' | 'search' | 'base search')[] = [];
  /** How many times roles or managers were worked out, and not reused. */
  derivationCount = 0;
  private readonly acknowledged = new Set<number>();
  /** The changes that this replica has announced, whose messages have not been sent yet. */
  private readonly unsent: number[] = [];
  private readonly derived = new Map<Query, { validity: ReadValidity; checks: Check[] }>();

  constructor(
    private readonly world: World,
    readonly options: ReplicaOptions,
  ) {
    const { clock, directory, changeByLine, conditions } = world;
    const onReport = (index: number) => this.announce(index);
    const { feedLag: lag, canResume } = conditions;
    const feed = options.hasFeed ? new ModelFeed({ clock, directory, lag, canResume, onReport }) : undefined;
    this.feed = feed;
    // A replica with a feed answers for all that happened before it started.
    if (feed && !directory.isRewriting) this.acknowledgeAll();
    this.redis = new RedisClient(world.redis, {
      sending: (line) => {
        if (!changeByLine.has(line) && !line.includes('"kind":"reset"'))
          changeByLine.set(line, this.unsent.shift()!);
      },
      received: ({ messages }) => {
        for (const line of messages)
          if (changeByLine.has(line)) this.acknowledged.add(changeByLine.get(line)!);
      },
    });
    const source: Source = {
      serverInfo: serverInfoOf(conditions.nestsMemberOf),
      open: () => this.openDirectory(),
      feed,
      watch: feed && ((listener) => feed.watch(listener)),
      check: () => Promise.resolve(),
      close: () => Promise.resolve(),
    };
    this.cache = openCache({
      source,
      store: { shared: this.redis.store, close: () => Promise.resolve() },
      settings: options.hasMemory ? SETTINGS! : SETTINGS_WITHOUT_MEMORY!,
      log: silentLog,
      feedAttributes: FEED_ATTRIBUTES,
    });
  }

  /** Announces a change as `InvalidatingWriter` does, without its entry. */
  announceWrite(index: number): void {
    const { kind, dn, previousDn } = this.world.directory.changes[index]!;
    this.announce(index);
    void this.cache.invalidate([{ kind, dn, previousDn }]);
  }

  acknowledgeAll(): void {
    for (const index of this.world.directory.changes.keys()) this.acknowledged.add(index);
  }

  /** Runs one request, and rejects with `WrongAnswer` if its answer is out of date. */
  async request(query: Query, readContext: ReadContext = {}): Promise<void> {
    const { directory, clock, conditions } = this.world;
    const acknowledged = new Set(this.acknowledged);
    let firstUnacknowledged = 0;
    while (acknowledged.has(firstUnacknowledged)) firstUnacknowledged++;
    const start = { at: clock.now, acknowledged, firstUnacknowledged };
    const checks =
      'dn' in query ? await this.derive(query) : [(await ask(this.cache.open(readContext), query)).check];
    const oracle = new Oracle(directory, start, conditions.nestsMemberOf);
    for (const check of checks) check(oracle);
  }

  private announce(index: number): void {
    this.acknowledged.add(index);
    this.unsent.push(index);
  }

  /**
   * Follows groups or managers upwards, and reuses the result as `Policy` and `CallerRelations` do. A reused result is
   * right only if every read behind it would be right for this request too.
   */
  private async derive(query: Query & { dn: string }): Promise<Check[]> {
    const cached = this.derived.get(query);
    if (cached?.validity.isValid()) return cached.checks;
    this.derivationCount++;
    const validity = this.cache.validity();
    const directory = this.cache.open({ validity, noStale: true });
    const checks: Check[] = [];
    const dns = new Set([query.dn]);
    for (const dn of dns) {
      const { entries, check } = await ask(
        directory,
        query.kind === 'roles'
          ? { kind: 'lookup', lookup: GROUPS_OF, values: [dn] }
          : { kind: 'entries', dns: [dn], attributeList: CARD },
      );
      checks.push(check);
      for (const entry of entries)
        for (const next of query.kind === 'roles' ? [entry.dn.text] : entry.texts('manager')) dns.add(next);
    }
    this.derived.set(query, { validity, checks });
    return checks;
  }

  private openDirectory(): Directory {
    const { directory, clock, conditions } = this.world;
    const answer = async <T>(operation: Replica['operations'][number], work: () => T): Promise<T> => {
      this.operations.push(operation);
      if (this.world.isDirectoryDown) throw new DirgraphError('DIRECTORY_UNAVAILABLE', 'It is down.');
      const result = work();
      await clock.sleep(conditions.readLatency());
      return result;
    };
    const isForChange = (attributes: readonly string[]) => attributes.includes('uniqueMember');
    return {
      read: (dns, attributeList) =>
        answer(isForChange(attributeList.attributes) ? 'change' : 'read', () =>
          dns
            .map(({ text }) => directory.entryAt(text))
            .map((entry) => (entry ? projectionOf(attributeList)(entry) : null)),
        ),
      findByValues: (lookup, values) =>
        answer('lookup', () =>
          values.map((value) =>
            directory
              .entries()
              .filter(lookupTest(lookup, String(value)))
              .map(projectionOf(lookup.attributeList)),
          ),
        ),
      search: (search) => {
        const { attributeList, scope, limit } = search;
        const operation = scope === 'base' ? 'base search' : 'search';
        return answer(isForChange(attributeList.attributes) ? 'change' : operation, () => {
          const found = directory.entries().filter(searchTest(search));
          const entries = found.slice(0, limit).map(projectionOf(attributeList));
          return { ...EMPTY_SEARCH_RESULT, entries, more: found.length > limit };
        });
      },
      compare: () => Promise.reject(new Error('The model has no compare operation.')),
    };
  }
}

async function ask(directory: Directory, query: Query): Promise<{ entries: readonly Entry[]; check: Check }> {
  if (query.kind === 'search') {
    const result = await directory.search(query.search);
    return {
      entries: result.entries,
      check: (oracle) => oracle.checkList(result, searchTest(query.search), query.search),
    };
  }
  if (query.kind === 'entryList') {
    const { attributeList } = query;
    const dns = query.dns.map(({ text }) => text);
    const entries = await directory.readAll?.(query.dns, attributeList, attributeList);
    if (!entries) return ask(directory, { kind: 'entries', dns, attributeList });
    const entryAt = (dn: string) => entries.find((entry) => entry.dn.text === dn) ?? null;
    return {
      entries,
      check: (oracle) => dns.forEach((dn) => oracle.checkEntry(dn, entryAt(dn), attributeList)),
    };
  }
  if (query.kind === 'lookup') {
    const { lookup, values } = query;
    const lists = await directory.findByValues(lookup, values);
    return {
      entries: lists.flat(),
      check: (oracle) =>
        values.forEach((value, at) =>
          oracle.checkList({ entries: lists[at]!, more: false }, lookupTest(lookup, value), lookup),
        ),
    };
  }
  const { dns, attributeList } = query as Query & { kind: 'entries' };
  const parsed = dns.map((dn) => subschema.dn(dn));
  const results = (await directory.read(parsed, attributeList)) as (Entry | null)[];
  return {
    entries: results.filter((entry) => entry !== null),
    check: (oracle) => dns.forEach((dn, at) => oracle.checkEntry(dn, results[at]!, attributeList)),
  };
}
