import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote, type Warning } from '../../ldap/errors.js';
import type { Filter } from '../../ldap/filter.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { SearchOptions } from '../directory.js';
import type { Selection } from '../selection.js';
import type { Call, Description, TracedOperation } from '../source.js';
import { withoutBaseOnly } from './base-only.js';
import { TAG } from './ber-cursor.js';
import type { CollisionDetector } from './collision-detector.js';
import type { Channel } from './connection.js';
import { PAGED_RESULTS } from './controls.js';
import type { Decoders, EntryDecoder, Unfinished } from './entry-decoder.js';
import type { Network } from './network.js';
import type { Replicas } from './replicas.js';
import { RequestLimits } from './request-limits.js';
import { ANY_ENTRY, searchRequest, type SearchRequest } from './requests.js';
import { readUrls, RESPONSE, type Message, type Result } from './responses.js';
import { errorOf, namesNoEntry, RESULT, unlessGoingDown } from './result-codes.js';
import type { Route } from './route.js';
import { baseEntryAmong, isOneLevelBeneath } from './scope.js';

/** Active Directory's MaxPageSize, which also bounds a search that does not page. */
export const LARGEST_PAGE = 1000;

/** Active Directory adds these to every search from the root of a domain. They hold no people or groups. */
const OWN_PARTITION = /^ldaps?:\/\/[^/]*\/(CN=Schema,)?(CN=Configuration|DC=(Domain|Forest)DnsZones),DC=/i;

/** What is the same for every identity. */
interface Common {
  readonly description: Description;
  readonly decoders: Decoders;
  readonly collisionDetector: CollisionDetector;
  readonly network: Network;
  /** Divide a search that meets the size limit. */
  readonly splits: boolean;
}

/** The directory as one identity meets it, with what its calls have learned of the limits. */
export class Server {
  /** The largest page that it accepts. */
  pageSize = LARGEST_PAGE;
  /** How many DNs one search asks for; 0 once searching by DN has proved not to work. */
  dnsPerSearch = 100;
  /** Whether values with a UID can be looked for without meeting its limits. */
  scansForUids = true;
  readonly requestLimits = new RequestLimits();
  readonly description: Description;
  readonly splits: boolean;

  constructor(
    readonly route: Route,
    private readonly common: Common,
    private readonly referred = new Map<Replicas, Server>(),
  ) {
    this.description = common.description;
    this.splits = common.splits;
  }

  get collisionDetector(): CollisionDetector {
    return this.common.collisionDetector;
  }

  serves(dn: Dn): boolean {
    return this.description.baseDns.some((base) => dn.isWithin(base));
  }

  decoder(selection: Selection, passing = false): EntryDecoder {
    const { decoders, network } = this.common;
    return passing ? decoders.plain(selection) : decoders.forReads(selection, this.route === network.own);
  }

  /** Those of these referrals that may lead to entries. */
  elsewhere(urls: Iterable<string>): string[] {
    return [...urls].filter(
      (url) => this.description.vendor.name !== 'activeDirectory' || !OWN_PARTITION.test(url),
    );
  }

  /** The same identity on the server that a referral names, if it may be followed. */
  referredBy(url: string): Server | undefined {
    const replicas = this.common.network.referredBy(url);
    if (!replicas) return undefined;
    const server =
      this.referred.get(replicas) ?? new Server(this.route.to(replicas), this.common, this.referred);
    this.referred.set(replicas, server);
    return server;
  }
}

export interface Query {
  readonly base: Dn;
  readonly scope: Scope;
  readonly filter: Filter;
  readonly selection: Selection;
  readonly options?: SearchOptions | undefined;
  /** No cache will keep the entries, so the change feed need not know their names. */
  readonly passing?: boolean;
}

/** The answer to one search request. */
export interface Reply {
  /** Only those in scope and under the base DNs, with every value. */
  readonly entries: Entry[];
  readonly references: string[];
  readonly warnings: Warning[];
  readonly result: Result;
}

interface Gathered extends Omit<Reply, 'result'> {
  readonly unfinished: Unfinished[];
}

/** Single requests to the server on behalf of one call: traced, and abandoned with it. */
export class Session {
  /** The count at which the server cut a paged search short. Paging past that many is not worth a try. */
  pagedLimit: number | undefined;

  constructor(
    readonly server: Server,
    readonly call: Call,
  ) {}

  /** One search request, on any connection. */
  ask(query: Query, extras: Partial<SearchRequest> = {}): Promise<Reply> {
    return this.server.route.read((connection) => this.askOn(connection, query, extras), this.call);
  }

  askOn(connection: Channel, query: Query, extras: Partial<SearchRequest>): Promise<Reply> {
    const { server } = this;
    const selection =
      query.scope === 'base' ? query.selection : withoutBaseOnly(server.description, query.selection);
    if (selection !== query.selection) {
      const found = this.askOn(connection, { ...query, selection }, extras);
      return found.then((reply) => this.withEachReadAlone(connection, query, reply));
    }
    const attributes = extras.attributes ?? server.decoder(query.selection, query.passing).requested;
    return server.requestLimits.search({ filter: query.filter, attributes }, async (part, isDivided) => {
      const reply = await this.exchange(
        connection,
        { ...query, filter: part.filter },
        { ...(isDivided ? withoutPaging(extras) : extras), attributes: part.attributes },
      );
      if (reply.unfinished.length > 0) {
        await Promise.all(reply.unfinished.map((range) => this.finish(connection, range, query.selection)));
      }
      return this.withCollisionsResolved(connection, reply);
    });
  }

  /** If two entries turn out to share a key, the reply has them under the keys that then tell them apart. */
  private async withCollisionsResolved(connection: Channel, reply: Reply): Promise<Reply> {
    const { collisionDetector, description } = this.server;
    const suspects = collisionDetector.suspectsIn(reply.entries);
    if (suspects.size === 0) return reply;
    await collisionDetector.verify(suspects, async (base, selection) => {
      const query = { base, scope: 'base', filter: ANY_ENTRY, selection, passing: true } as const;
      return (await this.exchange(connection, query, {})).entries[0];
    });
    const entries = reply.entries.map((entry) => entry.at(description.subschema.dn(entry.dn.text)));
    return { ...reply, entries };
  }

  /** Reads the entries again by base searches, which alone return base-only attributes. */
  private async withEachReadAlone(
    connection: Channel,
    { selection, passing }: Query,
    reply: Reply,
  ): Promise<Reply> {
    const entries = await Promise.all(
      reply.entries.map(async (entry) => {
        const query = { base: entry.dn, scope: 'base', filter: ANY_ENTRY, selection, passing } as const;
        const { entries, result } = await this.askOn(connection, query, {});
        if (result.code !== RESULT.success && !namesNoEntry(result)) throw errorOf(result);
        return entries[0] ?? entry;
      }),
    );
    return { ...reply, entries };
  }

  record(operation: Omit<TracedOperation, 'milliseconds' | 'filter'>, filter: Filter): void {
    this.call.trace?.operations.push({
      ...operation,
      filter: printFilter(filter),
      milliseconds: performance.now() - operation.startedAt,
    });
  }

  private async exchange(
    connection: Channel,
    { base, scope, filter, selection, options, passing }: Query,
    extras: Partial<SearchRequest>,
  ): Promise<Reply & Gathered> {
    const decoder = this.server.decoder(selection, passing);
    const attributes = decoder.requested;
    const request = searchRequest({ base: base.wire, scope, filter, attributes, ...options, ...extras });
    const gathered: Gathered = { entries: [], references: [], warnings: [], unfinished: [] };
    const startedAt = performance.now();
    try {
      const result = await connection.send(request, {
        signal: this.call.signal,
        onMessage: (message) => this.gather(message, decoder, gathered),
      });
      const entries = this.inScope(gathered.entries, { base, scope, options });
      return { ...gathered, entries, result: unlessGoingDown(result) };
    } finally {
      const entries = gathered.entries.length;
      this.record({ operation: 'search', base: base.text, scope, entries, startedAt }, filter);
    }
  }

  private inScope(
    entries: Entry[],
    { base, scope, options }: Pick<Query, 'base' | 'scope' | 'options'>,
  ): Entry[] {
    // An alias leads anywhere, and so may a control, such as Active Directory's attribute scoped query.
    if ((options?.deref ?? 'never') !== 'never' || options?.controls?.length) return entries;
    if (scope === 'one') return entries.filter(({ dn }) => isOneLevelBeneath(dn, base));
    if (scope !== 'base') return entries;
    const { subschema } = this.server.description;
    const entry = baseEntryAmong(entries, base, {
      dnOf: ({ dn }) => dn,
      keyOf: (name) => subschema.keyOf(name),
    });
    return entry ? [entry] : [];
  }

  private gather({ tag, body }: Message, decoder: EntryDecoder, gathered: Gathered): void {
    if (tag === RESPONSE.reference) gathered.references.push(...readUrls(body));
    if (tag !== RESPONSE.entry) return;
    const name = body.value();
    const dn = typeof name === 'string' ? this.server.description.subschema.tryDn(name) : null;
    if (!dn) {
      // The name stays out of the warning: without a DN, no rule can say whether the caller may see it.
      const message = 'An entry was left out, as the directory sent a DN that cannot be read.';
      gathered.warnings.push({ code: 'INVALID_DN', message });
    } else if (this.server.serves(dn)) {
      gathered.entries.push(decoder.decode(dn, body.enter(TAG.sequence), gathered.unfinished));
    }
  }

  /** Reads the remaining ranges. Replicas order values differently, so all come over the same connection. */
  private async finish(connection: Channel, first: Unfinished, selection: Selection): Promise<void> {
    const { dn, description, key, values } = first;
    const query = { base: dn, scope: 'base', filter: ANY_ENTRY, selection } as const;
    for (let range: Unfinished | undefined = first; range;) {
      const next: number = range.next;
      const reply = await this.exchange(connection, query, {
        attributes: [`${description};range=${next}-*`],
      });
      if (reply.result.code !== RESULT.success) throw errorOf(reply.result);
      const more = reply.entries[0]?.values(key) ?? [];
      range = reply.unfinished.find((other) => other.key === key);
      if (more.length === 0 || (range && range.next <= next)) {
        throw new DirgraphError(
          'DIRECTORY_ERROR',
          `The directory broke off the values of ${quote(description)} after ${next}; they may have just changed. Try again.`,
        );
      }
      for (const value of more) values.push(value);
    }
  }
}

function withoutPaging(extras: Partial<SearchRequest>): Partial<SearchRequest> {
  const controls = extras.controls?.filter(({ oid }) => oid !== PAGED_RESULTS);
  return controls ? { ...extras, controls } : extras;
}
