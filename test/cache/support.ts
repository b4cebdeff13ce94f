import { randomUUID } from 'node:crypto';
import { onTestFinished, vi } from 'vitest';
import { type Cache, openCache } from '../../src/cache/cache.js';
import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import type { Directory, Search } from '../../src/directory/directory.js';
import { attributeListFor, type AttributeList } from '../../src/directory/attribute-list.js';
import { openLdapSource } from '../../src/directory/server/ldap-source.js';
import type { ReadContext, Change, Source, OperationTrace } from '../../src/directory/source.js';
import { type Dn, parseDn } from '../../src/ldap/dn.js';
import type { Entry } from '../../src/ldap/entry.js';
import { parseFilter } from '../../src/ldap/parse-filter.js';
import { openStore } from '../../src/store/store.js';
import type { LdapServer } from '../servers/slapd.js';
import { type LogLine, recordingLog } from '../support/log.js';
import { BASE } from '../support/sample.js';

export const CARD = attributeListFor(['objectClass', 'cn', 'sn', 'title', 'description', 'manager']);

export interface Replica {
  readonly cache: Cache;
  readonly source: Source;
  readonly logs: LogLine[];
  /** Stands in for the change feed, in a replica that was opened with one. */
  feed(change: Change): void;
  /** Runs `work` as one request. Returns its answer, the hits in each tier and the number of LDAP operations. */
  run<T>(work: (directory: Directory) => T, readContext?: ReadContext): Promise<RunResult<Awaited<T>>>;
  /** The first value of an attribute in `CARD`; null if there is no such entry. */
  value(dn: string, attribute: string, readContext?: ReadContext): Promise<string | null | undefined>;
  close(): Promise<void>;
}

type RunResult<T> = OperationTrace['cache'] & { answer: T; operations: number };

export interface ReplicaOptions extends Pick<SettingsInput, 'cache' | 'redis' | 'ldap'> {
  feed?: boolean;
  /** Runs after the directory has answered a read or a search, and before the cache gets the result. */
  afterRead?: () => Promise<void> | undefined;
}

/** Opens replicas that share one Redis prefix, with TTLs of an hour. They close when the test ends. */
export function fleet(ldap: LdapServer, redis?: SettingsInput['redis']) {
  const prefix = randomUUID();
  async function open(options: ReplicaOptions = {}): Promise<Replica> {
    const settings = parseSettings({
      ldap: { ...ldap.ldapSettings, ...options.ldap },
      redis: { prefix, ...redis, ...options.redis },
      cache: { entryTtl: '1h', searchTtl: '1h', missTtl: '1h', ...options.cache },
    });
    const log = recordingLog();
    const store = await openStore(settings, log);
    const source = await openLdapSource(settings, log);
    let listener: ((change: Change) => void) | undefined;
    const delayed = async <T>(answer: T): Promise<Awaited<T>> => {
      const result = await answer;
      await options.afterRead?.();
      return result;
    };
    const instrumented: Source = {
      serverInfo: source.serverInfo,
      check: () => source.check(),
      close: () => source.close(),
      watch: options.feed ? (added) => ((listener = added), () => (listener = undefined)) : undefined,
      open(readContext) {
        const directory = source.open(readContext);
        return {
          read: (dns, attributeList) => delayed(directory.read(dns, attributeList)),
          search: (search) => delayed(directory.search(search)),
          findByValues: (lookup, values) => delayed(directory.findByValues(lookup, values)),
          compare: (dn, attribute, value) => directory.compare(dn, attribute, value),
        };
      },
    };
    const cache = openCache({ source: instrumented, store, settings, log });
    let closed: Promise<void> | undefined;
    const replica: Replica = {
      cache,
      source,
      logs: log.lines,
      feed: (change) => listener!(change),
      async run(work, readContext) {
        const trace: OperationTrace = { operations: [], cache: { memory: 0, redis: 0, misses: 0 } };
        const answer = await work(cache.open({ ...readContext, trace }));
        return { answer, operations: trace.operations.length, ...trace.cache };
      },
      async value(dn, attribute, readContext = {}) {
        const [entry] = await cache.open(readContext).read([parseDn(dn)], CARD);
        return entry && (entry as Entry).texts(attribute)[0];
      },
      close: () =>
        (closed ??= cache
          .close()
          .then(async () => void (await Promise.all([store.close(), source.close()])))),
    };
    onTestFinished(replica.close);
    // An empty invalidation returns once the replica has joined the others, or failed to.
    await cache.invalidate([]);
    return replica;
  }

  /** Leaves the answers to `work` in Redis, as a command that ran and ended would. */
  async function warm(work: (directory: Directory) => unknown, options?: ReplicaOptions): Promise<void> {
    const replica = await open(options);
    await replica.run(work);
    await replica.close();
  }
  return { open, warm, prefix };
}

export const reading =
  (dns: string | readonly string[], attributeList: AttributeList = CARD) =>
  (directory: Directory) =>
    directory.read(
      [dns].flat().map((dn) => parseDn(dn)),
      attributeList,
    );

export const searching =
  (filter: string, rest: Partial<Search> = {}) =>
  (directory: Directory) =>
    directory.search({
      base: parseDn(BASE),
      scope: 'sub',
      filter: parseFilter(filter),
      attributeList: CARD,
      limit: 1000,
      ...rest,
    });

export const replace = (dn: string, attribute: string, value: string): string =>
  `dn: ${dn}\nchangetype: modify\nreplace: ${attribute}\n${attribute}: ${value}\n`;

/** The change that a feed would report: it has the entry as it is now, without its bulky attributes. */
export async function readChange(
  source: Source,
  text: string,
  kind: 'added' | 'modified' = 'modified',
): Promise<Change & { dn: Dn }> {
  const nonBulky = source.serverInfo.subschema.attributeTypes.filter(
    (type) =>
      !type.binary && !type.secret && type.subtypes.length === 0 && !/^(unique)?member/.test(type.key),
  );
  const dn = parseDn(text);
  const [entry] = await source.open({}).read([dn], attributeListFor(nonBulky.map(({ name }) => name)));
  return { kind, dn, entry: entry as Entry };
}

/** Advances `Date`, but no timers, until the test ends. */
export function advance(milliseconds: number): void {
  if (!vi.isFakeTimers()) {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() });
    onTestFinished(() => void vi.useRealTimers());
  }
  vi.setSystemTime(Date.now() + milliseconds);
}

/** An `afterRead` hook that blocks the first read until `open` is called. `reached` resolves when that read arrives. */
export function gate() {
  let reach!: () => void;
  let open!: () => void;
  const reached = new Promise<void>((resolve) => (reach = resolve));
  let opened: Promise<void> | undefined = new Promise<void>((resolve) => (open = resolve));
  const afterRead = (): Promise<void> | undefined => {
    const wait = opened;
    opened = undefined;
    reach();
    return wait;
  };
  return { reached, open, afterRead };
}
