/** Works out the `self` and `manager` relations between the caller and entries. */

import { crc32 } from 'node:zlib';
import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { ReadValidity } from '../directory/source.js';
import { type Graph, unseen } from '../graph/graph.js';
import { followBack, followOne, loadManagers, standardLink } from '../graph/links.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { hasCode } from '../common/errors.js';
import { equal, NEVER, or, present } from '../ldap/filter.js';
import type { Caller } from '../auth/caller.js';
import type { Relation } from './grants.js';
import { isOwnEntry } from './same-entry.js';
import type { Team } from './read/filter-pushdown.js';

const MAX_TEAM_SIZE = 1000;
const NO_RELATIONS: readonly Relation[] = [];
const SELF: readonly Relation[] = ['self'];
const MANAGER: readonly Relation[] = ['manager'];
const OVERSIZED_TEAM: Team = { filter: present('manager'), isExact: false };

/** An entry's managers. They are the same for every caller, so requests share this. */
export interface ManagerChain {
  /** Of its own key. */
  readonly hash: number;
  /** Nearest first. */
  managers: readonly Entry[] | undefined;
  /** The two halves of a Bloom filter of their keys. It rules out nearly every other caller, with no key read. */
  low: number;
  high: number;
  validity: ReadValidity | undefined;
}

export function newManagerChain({ dn }: Entry): ManagerChain {
  return { hash: hashOf(dn.key), managers: undefined, low: 0, high: 0, validity: undefined };
}

/** V8 keeps an integer of up to thirty bits in the object itself. */
const BITS = 30;

function hashOf(key: string): number {
  return crc32(key) >>> 2;
}

/** The two bits that stand for a hash in each half of the filter. */
function marksOf(hash: number): { low: number; high: number } {
  const bit = (digit: number): number => 1 << (Math.floor(hash / BITS ** digit) % BITS);
  return { low: bit(0) | bit(1), high: bit(2) | bit(3) };
}

/** The caller, as chains are asked about them. */
interface Wanted extends ReturnType<typeof marksOf> {
  readonly dn: Dn;
  readonly entryId: string | undefined;
  readonly hash: number;
}

function wanted(dn: Dn, entryId: string | undefined): Wanted {
  const hash = hashOf(dn.key);
  const { low, high } = marksOf(hash);
  return { dn, entryId, hash, low, high };
}

function asManager(caller: Wanted, chain: ManagerChain): readonly Relation[] {
  const { low, high } = caller;
  const mayBe = (chain.low & low) === low && (chain.high & high) === high;
  return mayBe && chain.managers?.some((manager) => isOwnEntry(manager, caller)) ? MANAGER : NO_RELATIONS;
}

/** The relations of entries to one caller, for one operation. `graph` bypasses hide rules and grants. */
export class CallerRelations {
  readonly self: Dn | null;
  private readonly entryId: string | undefined;
  private caller: Wanted | undefined;
  private ownValidity: ReadValidity | undefined;
  private teamPromise: Promise<Team> | undefined;

  constructor(
    { dn, entryId }: Pick<Caller, 'dn' | 'entryId'>,
    private readonly graph: () => Graph,
  ) {
    this.self = dn;
    this.entryId = entryId;
  }

  /**
   * The caller's relations to an entry. Managers are loaded only if `candidates` includes `manager`, and the entry
   * must then have been read with its `manager` attribute.
   */
  relationsTo(
    entry: Entry,
    candidates: readonly Relation[],
    chain = newManagerChain(entry),
  ): MaybePromise<readonly Relation[]> {
    if (!this.self) return NO_RELATIONS;
    const caller = (this.caller ??= wanted(this.self, this.entryId));
    if (chain.hash === caller.hash && isOwnEntry(entry, caller)) return SELF;
    if (!candidates.includes('manager')) return NO_RELATIONS;
    return this.canReuse(chain.validity)
      ? asManager(caller, chain)
      : this.loadManagerChain(entry, caller, chain);
  }

  /** A filter for the caller's direct and indirect reports, for filter pushdown. */
  loadTeam(): Promise<Team> {
    return (this.teamPromise ??= this.findTeam().catch((error: unknown) => {
      if (hasCode(error, 'SIZE_LIMIT_EXCEEDED')) return OVERSIZED_TEAM;
      throw error;
    }));
  }

  private loadManagerChain(
    entry: Entry,
    caller: Wanted,
    chain: ManagerChain,
  ): MaybePromise<readonly Relation[]> {
    const graph = this.graph();
    const link = standardLink(graph.model, 'manager');
    // The graph memoizes chains by DN. Take the first step from this copy of the entry, whose `manager` may differ.
    const loaded = andThen(link ? followOne(graph, entry, link) : null, (first) =>
      first ? andThen(loadManagers(graph, first), (rest) => [first, ...rest]) : [],
    );
    return andThen(loaded, (managers) => {
      const cycleAt = managers.findIndex(({ dn }) => dn.equals(entry.dn));
      chain.managers = cycleAt === -1 ? managers : managers.slice(0, cycleAt);
      const marks = chain.managers.map(({ dn }) => marksOf(hashOf(dn.key)));
      chain.low = marks.reduce((bits, { low }) => bits | low, 0);
      chain.high = marks.reduce((bits, { high }) => bits | high, 0);
      chain.validity = graph.validity;
      return asManager(caller, chain);
    });
  }

  /**
   * Whether a chain loaded earlier is still valid. An operation that bypasses the cache, or has had to, reuses none.
   */
  private canReuse(validity: ReadValidity | undefined): boolean {
    return validity?.isValid() === true && (this.ownValidity ??= this.graph().validity)?.isValid() === true;
  }

  private async findTeam(): Promise<Team> {
    const graph = this.graph();
    const { classes } = graph.model;
    const link = standardLink(graph.model, 'manager');
    const ownEntry = this.self && (await graph.entry(this.self));
    const isOwn = ownEntry && isOwnEntry(ownEntry, { dn: this.self, entryId: this.entryId });
    if (!isOwn || !link || !classes.is(ownEntry, link.to)) return { filter: NEVER, isExact: true };
    const seen = new Set([ownEntry.dn.key]);
    const managers: Entry[] = [];
    let isExact = true;

    // A chain follows only an entry's first manager, and stops at a cycle. A filter on `manager` does neither, so it
    // is inexact if it would match an entry that is excluded here.
    const loadReports = async (manager: Entry): Promise<Entry[]> => {
      const candidates = await followBack(graph, manager, link, 'Entry');
      const firstManagers = await mapAll(candidates, (each) => followOne(graph, each, link));
      const reports = candidates.filter(
        ({ dn }, at) => firstManagers[at]?.dn.equals(manager.dn) && !dn.equals(ownEntry.dn),
      );
      if (reports.length > 0) managers.push(manager);
      if (reports.length > 0 && reports.length < candidates.length) isExact = false;
      return reports;
    };
    for (let level = [ownEntry]; level.length > 0;) {
      if (seen.size > MAX_TEAM_SIZE) return OVERSIZED_TEAM;
      const reports = await Promise.all(level.map(loadReports));
      level = unseen(reports.flat(), seen).filter((each) => classes.is(each, link.to));
    }
    // Sorted, so that the same team gives the same filter and so the same cache key.
    const names = managers.map(({ dn }) => dn.wire).sort();
    return { filter: or(names.map((name) => equal('manager', name))), isExact };
  }
}
