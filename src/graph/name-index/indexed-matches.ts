/**
 * Turns the name index's candidates into a caller's matches. Each candidate is read through the caller's `Graph`, and
 * matched and ranked again on what they can see. So the result is what a search of their own view would give.
 *
 * A candidate's place in the index is never later than its place for the caller: see `compareRanked`. A match can
 * therefore be given out once every candidate before its place has been read. One that matches less well for the
 * caller than in the index is held until then.
 */

import { DirgraphError } from '../../common/errors.js';
import { andThen, mapAll, type MaybePromise, recover } from '../../common/maybe-promise.js';
import { DN_ONLY } from '../../directory/attribute-list.js';
import type { Entry } from '../../ldap/entry.js';
import { equal, type Filter } from '../../ldap/filter.js';
import { type Graph, unseen } from '../graph.js';
import { fromBatches, MAX_BATCH_SIZE, type Stream, type StreamContext } from '../stream.js';
import { type Candidate, type IndexSearch, type NameIndex, sortRanked } from './name-index.js';
import { compareRanked, type Ranked } from './name-query.js';

export interface IndexedSearch extends IndexSearch {
  readonly index: NameIndex;
  /** Whether to ask the directory for the referrals and warnings that a search of these bases gives. */
  readonly needsNotices: boolean;
  /** Matches every entry that the reader wants, and perhaps others. It saves reading candidates that it rules out. */
  readonly narrowing: Filter | undefined;
  /** The DN keys to leave out. */
  readonly known?: ReadonlySet<string> | undefined;
}

export interface Match extends Ranked {
  readonly entry: Entry;
}

/** The index is asked for this many times as many candidates each time, and past `MAX_PARTIAL_LIMIT` for all. */
const LIMIT_GROWTH = 8;
const MAX_PARTIAL_LIMIT = 256;
/** The server is asked which entries meet the other conditions if more candidates than this are left to read. */
const MIN_NARROWED_CANDIDATES = 1000;
const MAX_NARROWING_DNS = 20_000;
/** A server sends its referrals whatever the filter. This one is indexed, and no entry that is served matches it. */
const NO_ENTRIES = equal('objectClass', 'referral');

export function indexedMatches(graph: Graph, search: IndexedSearch): Stream {
  return fromBatches((size, context) => {
    const reader = new MatchReader(graph, search, size, context);
    return () => reader.next();
  });
}

class MatchReader {
  private candidates: readonly Candidate[] = [];
  private position = 0;
  /** How many candidates to ask the index for next. Undefined once it has given all. */
  private limit: number | undefined;
  /** The last candidate that the index has given. */
  private last: Candidate | undefined;
  private held: Match[] = [];
  private readonly seen = new Set<string>();
  private needsNotices: boolean;

  constructor(
    private readonly graph: Graph,
    private readonly search: IndexedSearch,
    private batchSize: number,
    private readonly context: StreamContext,
  ) {
    this.limit = limitOf(batchSize * 2);
    this.needsNotices = search.needsNotices;
  }

  /** The next matches in order, perhaps none. Undefined at the end. */
  next(): MaybePromise<readonly Entry[] | undefined> {
    if (this.needsNotices) return andThen(this.loadNotices(), () => this.next());
    if (this.position < this.candidates.length) return this.readBatch();
    if (this.limit !== undefined) return andThen(this.loadCandidates(this.limit), () => this.next());
    return this.held.length > 0 ? this.release(undefined) : undefined;
  }

  private loadNotices(): MaybePromise<unknown> {
    this.needsNotices = false;
    return mapAll(this.search.searchBases, (searchBase) =>
      andThen(
        this.graph.search({ ...searchBase, filter: NO_ENTRIES, attributeList: DN_ONLY, limit: 1 }),
        (found) => this.context.addReferrals(found.referrals),
      ),
    );
  }

  private loadCandidates(limit: number): MaybePromise<void> {
    const { search, last } = this;
    const { known } = search;
    return andThen(search.index.search(this.graph.task, search, limit), ({ best, more }) => {
      // The index may have changed since the last call, so the place to go on from is found by order, not by count.
      const start = last ? best.findIndex((candidate) => compareRanked(candidate, last) > 0) : 0;
      const unread = start === -1 ? [] : best.slice(start);
      this.limit = more ? limitOf(best.length * LIMIT_GROWTH) : undefined;
      this.last = unread.at(-1) ?? last;
      this.position = 0;
      this.candidates = known ? unread.filter(({ dn }) => !known.has(dn.key)) : unread;
      return this.candidates.length > MIN_NARROWED_CANDIDATES ? this.narrow() : undefined;
    });
  }

  /**
   * Drops the candidates that the server rules out. Hidden entries decide whether this runs, so it must not show: its
   * warnings are not passed on, and if it fails, every candidate is read instead.
   */
  private narrow(): MaybePromise<void> {
    const filter = this.search.narrowing;
    if (!filter) return;
    const parameters = { filter, attributeList: DN_ONLY, limit: MAX_NARROWING_DNS, scan: true };
    const listed = recover(
      () =>
        mapAll(this.search.searchBases, (each) => this.graph.directory.search({ ...each, ...parameters })),
      (error) => {
        if (error instanceof DirgraphError) return undefined;
        throw error;
      },
    );
    return andThen(listed, (results) => {
      if (!results || results.some(({ more }) => more)) return;
      const keys = new Set(results.flatMap(({ entries }) => entries.map(({ dn }) => dn.key)));
      this.candidates = this.candidates.filter(({ dn }) => keys.has(dn.key));
    });
  }

  private readBatch(): MaybePromise<readonly Entry[]> {
    const batch = this.candidates.slice(this.position, this.position + this.batchSize);
    this.position += batch.length;
    this.batchSize = Math.min(this.batchSize * 2, MAX_BATCH_SIZE);
    const read = andThen(this.context.admit(batch.length), () =>
      this.graph.entries(batch.map(({ dn }) => dn)),
    );
    return andThen(read, (entries) => {
      batch.forEach((candidate, at) => {
        const entry = entries[at];
        const match = entry && this.check(candidate, entry);
        if (match) this.held.push(match);
      });
      return this.release(batch.at(-1));
    });
  }

  private check({ indexed, rank }: Candidate, entry: Entry): Match | undefined {
    const { index, query, typeName } = this.search;
    if (!this.graph.model.classes.is(entry, typeName)) return undefined;
    const names = index.namesOf(entry, indexed);
    const visibleRank = names === indexed ? rank : query.rankOf(names);
    return visibleRank === undefined ? undefined : { rank: visibleRank, cn: names.cn, dn: entry.dn, entry };
  }

  /** Gives out the matches up to this place, or with undefined all of them. */
  private release(upTo: Ranked | undefined): MaybePromise<readonly Entry[]> {
    const [ready, held]: [Match[], Match[]] = [[], []];
    for (const match of this.held) (upTo && compareRanked(match, upTo) > 0 ? held : ready).push(match);
    this.held = held;
    return andThen(sortRanked(this.graph.task, ready), (sorted) =>
      unseen(
        sorted.map(({ entry }) => entry),
        this.seen,
      ),
    );
  }
}

function limitOf(wanted: number): number {
  return wanted > MAX_PARTIAL_LIMIT ? Infinity : wanted;
}
