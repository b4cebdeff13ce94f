import { LRUCache } from 'lru-cache';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote, type Warning } from '../../ldap/errors.js';
import type { Filter } from '../../ldap/filter.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { SearchOptions } from '../directory.js';
import type { Selection } from '../selection.js';
import type { Call, Description, TracedOperation } from '../source.js';
import { TAG } from './ber-cursor.js';
import type { Connection } from './connection.js';
import { EntryDecoder, type Unfinished } from './entry-decoder.js';
import type { Pool } from './pool.js';
import { ANY_ENTRY, searchRequest, type SearchRequest } from './requests.js';
import { readUrls, RESPONSE, type Message, type Result } from './responses.js';
import { errorOf, RESULT } from './result-codes.js';

/** Active Directory's MaxPageSize, which also bounds a search that does not page. */
export const LARGEST_PAGE = 1000;

/** What all calls to one server share, with what they have learned of its limits. */
export class Server {
  /** The largest page that it accepts. */
  pageSize = LARGEST_PAGE;
  /** How many DNs one search asks for; 0 once searching by DN has proved not to work. */
  dnsPerSearch = 100;
  /** Whether values with a UID can be looked for without meeting its limits. */
  scansForUids = true;
  private readonly decoders = new LRUCache<string, EntryDecoder>({ max: 500 });

  constructor(
    readonly pool: Pool,
    readonly description: Description,
    /** Divide a search that meets the size limit. */
    readonly splits: boolean,
  ) {}

  serves(dn: Dn): boolean {
    return this.description.baseDns.some((base) => dn.isWithin(base));
  }

  decoder(selection: Selection): EntryDecoder {
    let decoder = this.decoders.get(selection.key);
    if (!decoder) {
      decoder = new EntryDecoder(this.description.subschema, selection);
      this.decoders.set(selection.key, decoder);
    }
    return decoder;
  }
}

export interface Query {
  readonly base: Dn;
  readonly scope: Scope;
  readonly filter: Filter;
  readonly selection: Selection;
  readonly options?: SearchOptions | undefined;
}

/** The answer to one search request. */
export interface Reply {
  /** Only those under the base DNs, with every value. */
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
    return this.server.pool.read((connection) => this.askOn(connection, query, extras), this.call);
  }

  async askOn(connection: Connection, query: Query, extras: Partial<SearchRequest>): Promise<Reply> {
    const reply = await this.exchange(connection, query, extras);
    if (reply.unfinished.length > 0) {
      await Promise.all(reply.unfinished.map((range) => this.finish(connection, range, query.selection)));
    }
    return reply;
  }

  record(operation: Omit<TracedOperation, 'milliseconds' | 'filter'>, filter: Filter): void {
    this.call.trace?.operations.push({
      ...operation,
      filter: printFilter(filter),
      milliseconds: performance.now() - operation.startedAt,
    });
  }

  private async exchange(
    connection: Connection,
    { base, scope, filter, selection, options }: Query,
    extras: Partial<SearchRequest>,
  ): Promise<Reply & Gathered> {
    const decoder = this.server.decoder(selection);
    const attributes = decoder.requested;
    const request = searchRequest({ base: base.wire, scope, filter, attributes, ...options, ...extras });
    const gathered: Gathered = { entries: [], references: [], warnings: [], unfinished: [] };
    const startedAt = performance.now();
    try {
      const result = await connection.send(request, {
        signal: this.call.signal,
        onMessage: (message) => this.gather(message, decoder, gathered),
      });
      return { ...gathered, result };
    } finally {
      const entries = gathered.entries.length;
      this.record({ operation: 'search', base: base.text, scope, entries, startedAt }, filter);
    }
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
  private async finish(connection: Connection, first: Unfinished, selection: Selection): Promise<void> {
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
