/** Sends single search requests and decodes their replies. Paging is in list.ts and stream.ts. */

import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import type { Filter } from '../../ldap/filter.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { SearchOptions } from '../directory.js';
import type { AttributeList } from '../attribute-list.js';
import type { ReadContext, TracedOperation } from '../source.js';
import { withoutBaseOnly } from './base-only.js';
import { TAG } from '../../ldap-client/ber.js';
import type { Channel } from '../../ldap-client/connection.js';
import { PAGED_RESULTS } from '../../ldap-client/controls.js';
import type { DirectoryEndpoint } from './endpoint.js';
import type { EntryDecoder, RangedAttribute } from './entry-decoder.js';
import { ANY_ENTRY, searchRequest, type SearchRequest } from '../../ldap-client/requests.js';
import { readUrls, RESPONSE, type LdapMessage } from '../../ldap-client/responses.js';
import {
  toDirgraphError,
  isNoSuchEntry,
  RESULT,
  throwIfUnavailable,
} from '../../ldap-client/result-codes.js';
import { findBaseEntry, isOneLevelBeneath } from './scope.js';
import type { SearchReply } from './search-reply.js';

export interface ServerQuery {
  readonly base: Dn;
  readonly scope: Scope;
  readonly filter: Filter;
  readonly attributeList: AttributeList;
  readonly options?: SearchOptions | undefined;
  /** The entries will not be cached, so the change feed need not track their DNs. */
  readonly noCache?: boolean;
}

interface PartialReply extends Omit<SearchReply, 'result'> {
  readonly rangedAttributes: RangedAttribute[];
}

/** Sends the search requests of one `ReadContext`. Each is added to its trace, and abandoned when its signal aborts. */
export class SearchRunner {
  /** The number of entries at which the server's size limit ended a paged search. Paging cannot get more than that. */
  knownSizeLimit: number | undefined;

  constructor(
    readonly endpoint: DirectoryEndpoint,
    readonly readContext: ReadContext,
  ) {}

  /** Sends one search request on any connection of the pool. */
  search(query: ServerQuery, overrides: Partial<SearchRequest> = {}): Promise<SearchReply> {
    return this.endpoint.pool.read(
      (connection) => this.searchOn(connection, query, overrides),
      this.readContext,
    );
  }

  /** Sends one search request on this connection, and any further ones that are needed to complete its entries. */
  searchOn(connection: Channel, query: ServerQuery, overrides: Partial<SearchRequest>): Promise<SearchReply> {
    const { endpoint } = this;
    const attributeList =
      query.scope === 'base'
        ? query.attributeList
        : withoutBaseOnly(endpoint.serverInfo, query.attributeList);
    if (attributeList !== query.attributeList) {
      const found = this.searchOn(connection, { ...query, attributeList }, overrides);
      return found.then((reply) => this.withBaseOnlyValues(connection, query, reply));
    }
    const attributes = overrides.attributes ?? endpoint.decoder(query.attributeList, query.noCache).requested;
    return endpoint.requestLimits.search({ filter: query.filter, attributes }, async (part, isSplit) => {
      const reply = await this.sendSearch(
        connection,
        { ...query, filter: part.filter },
        { ...(isSplit ? withoutPaging(overrides) : overrides), attributes: part.attributes },
      );
      if (reply.rangedAttributes.length > 0) {
        await Promise.all(
          reply.rangedAttributes.map((range) =>
            this.readRemainingRanges(connection, range, query.attributeList),
          ),
        );
      }
      return this.withCollisionsResolved(connection, reply);
    });
  }

  /** Checks for key collisions. The DNs are then parsed again, so that colliding entries get distinct keys. */
  private async withCollisionsResolved(connection: Channel, reply: SearchReply): Promise<SearchReply> {
    const { collisionDetector, serverInfo } = this.endpoint;
    const pairs = collisionDetector.findPossibleCollisions(reply.entries);
    if (pairs.size === 0) return reply;
    await collisionDetector.verify(pairs, async (base, attributeList) => {
      const query = { base, scope: 'base', filter: ANY_ENTRY, attributeList, noCache: true } as const;
      return (await this.sendSearch(connection, query, {})).entries[0];
    });
    const entries = reply.entries.map((entry) => entry.at(serverInfo.subschema.dn(entry.dn.text)));
    return { ...reply, entries };
  }

  /** Reads each entry again with a base search, the only kind that returns base-only attributes. */
  private async withBaseOnlyValues(
    connection: Channel,
    { attributeList, noCache }: ServerQuery,
    reply: SearchReply,
  ): Promise<SearchReply> {
    const entries = await Promise.all(
      reply.entries.map(async (entry) => {
        const query = { base: entry.dn, scope: 'base', filter: ANY_ENTRY, attributeList, noCache } as const;
        const { entries, result } = await this.searchOn(connection, query, {});
        if (result.code !== RESULT.success && !isNoSuchEntry(result)) throw toDirgraphError(result);
        return entries[0] ?? entry;
      }),
    );
    return { ...reply, entries };
  }

  /** Adds an operation to the request's trace, for `extensions.explain`. */
  record(operation: Omit<TracedOperation, 'milliseconds' | 'filter'>, filter: Filter): void {
    this.readContext.trace?.operations.push({
      ...operation,
      filter: printFilter(filter),
      milliseconds: performance.now() - operation.startedAt,
    });
  }

  private async sendSearch(
    connection: Channel,
    { base, scope, filter, attributeList, options, noCache }: ServerQuery,
    overrides: Partial<SearchRequest>,
  ): Promise<SearchReply & PartialReply> {
    const decoder = this.endpoint.decoder(attributeList, noCache);
    const attributes = decoder.requested;
    const request = searchRequest({ base: base.wire, scope, filter, attributes, ...options, ...overrides });
    const partial: PartialReply = { entries: [], references: [], warnings: [], rangedAttributes: [] };
    const startedAt = performance.now();
    try {
      const result = await connection.send(request, {
        signal: this.readContext.signal,
        onMessage: (message) => this.onSearchMessage(message, decoder, partial),
      });
      for (const { oid, value } of options?.controls ? result.controls : [])
        this.readContext.onResponseControl?.({ operation: 'search', oid, value });
      const entries = this.filterByScope(partial.entries, { base, scope, options });
      return { ...partial, entries, result: throwIfUnavailable(result) };
    } finally {
      const entries = partial.entries.length;
      this.record({ operation: 'search', base: base.text, scope, entries, startedAt }, filter);
    }
  }

  private filterByScope(
    entries: Entry[],
    { base, scope, options }: Pick<ServerQuery, 'base' | 'scope' | 'options'>,
  ): Entry[] {
    // An alias may lead outside the scope, and so may a control, such as Active Directory's attribute scoped query.
    if ((options?.deref ?? 'never') !== 'never' || options?.controls?.length) return entries;
    if (scope === 'one') return entries.filter(({ dn }) => isOneLevelBeneath(dn, base));
    if (scope !== 'base') return entries;
    const { subschema } = this.endpoint.serverInfo;
    const entry = findBaseEntry(entries, base, {
      dnOf: ({ dn }) => dn,
      keyOf: (name) => subschema.keyOf(name),
    });
    return entry ? [entry] : [];
  }

  private onSearchMessage({ tag, body }: LdapMessage, decoder: EntryDecoder, partial: PartialReply): void {
    if (tag === RESPONSE.reference) partial.references.push(...readUrls(body));
    if (tag !== RESPONSE.entry) return;
    const name = body.value();
    const dn = typeof name === 'string' ? this.endpoint.serverInfo.subschema.tryDn(name) : null;
    if (!dn) {
      // The warning omits the name: without a parsed DN, no access rule can decide whether the caller may see it.
      const message = 'An entry was left out, as the directory sent a DN that cannot be read.';
      partial.warnings.push({ code: 'INVALID_DN', message });
    } else if (this.endpoint.serves(dn)) {
      partial.entries.push(decoder.decode(dn, body.enter(TAG.sequence), partial.rangedAttributes));
    }
  }

  /**
   * Reads the rest of a ranged attribute. It uses the same connection, as each server orders the values differently.
   */
  private async readRemainingRanges(
    connection: Channel,
    first: RangedAttribute,
    attributeList: AttributeList,
  ): Promise<void> {
    const { dn, description, key, values } = first;
    const query = { base: dn, scope: 'base', filter: ANY_ENTRY, attributeList } as const;
    for (let range: RangedAttribute | undefined = first; range;) {
      const next: number = range.next;
      const reply = await this.sendSearch(connection, query, {
        attributes: [`${description};range=${next}-*`],
      });
      if (reply.result.code !== RESULT.success) throw toDirgraphError(reply.result);
      const more = reply.entries[0]?.values(key) ?? [];
      range = reply.rangedAttributes.find((other) => other.key === key);
      if (more.length === 0 || (range && range.next <= next)) {
        throw new DirgraphError(
          'DIRECTORY_ERROR',
          `The directory stopped returning the values of ${quote(description)} after ${next}; they may have just changed. Try again.`,
        );
      }
      for (const value of more) values.push(value);
    }
  }
}

function withoutPaging(overrides: Partial<SearchRequest>): Partial<SearchRequest> {
  const controls = overrides.controls?.filter(({ oid }) => oid !== PAGED_RESULTS);
  return controls ? { ...overrides, controls } : overrides;
}
