/** Works out the `self` and `manager` relations between the caller and entries. */

import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import { SearchTooLarge } from '../directory/search-too-large.js';
import type { ReadValidity } from '../directory/source.js';
import { type Graph, unseen } from '../graph/graph.js';
import { followBack, followOne, loadManagers, managerLink } from '../graph/links.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { hasCode } from '../common/errors.js';
import { equal, NEVER, or, present } from '../ldap/filter.js';
import type { Caller } from '../auth/caller.js';
import type { Relation } from './grants.js';
import {
  hashCaller,
  type HashedCaller,
  hasManager,
  type ManagerChain,
  newManagerChain,
  setManagers,
} from './manager-chain.js';
import { isOwnEntry } from './same-entry.js';
import type { Team } from './read/filter-pushdown.js';

const MAX_TEAM_SIZE = 1000;
const NO_RELATIONS: readonly Relation[] = [];
const SELF: readonly Relation[] = ['self'];
const MANAGER: readonly Relation[] = ['manager'];
const OVERSIZED_TEAM: Team = { filter: present('manager'), isExact: false };

interface Managers {
  readonly managers: readonly Entry[];
  readonly validity: ReadValidity | undefined;
}

/** For each manager: themselves and those above them, which all their reports share. */
const managersFrom = new WeakMap<Entry, Managers>();

/**
 * Reads a chain again from memory, with a validity of its own, so that a change to one manager does not invalidate every
 * chain that was loaded with theirs. Undefined if memory does not hold it.
 */
function shareManagers({ openFromMemory }: Graph, first: Entry): Managers | undefined {
  const graph = openFromMemory?.();
  const rest =
    graph &&
    andThen(graph.entry(first.dn), (entry) => (entry === first ? loadManagers(graph, first) : undefined));
  if (rest instanceof Promise) rest.catch(() => undefined);
  if (!graph || !Array.isArray(rest)) return undefined;
  const shared = { managers: [first, ...rest], validity: graph.validity };
  managersFrom.set(first, shared);
  return shared;
}

function managerRelation(caller: HashedCaller, chain: ManagerChain): readonly Relation[] {
  return hasManager(chain, caller) ? MANAGER : NO_RELATIONS;
}

/** The relations of entries to one caller, for one operation. `graph` bypasses hide rules and grants. */
export class CallerRelations {
  readonly self: Dn | null;
  private readonly entryId: string | undefined;
  private caller: HashedCaller | undefined;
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
    const caller = (this.caller ??= hashCaller(this.self, this.entryId));
    if (chain.hash === caller.hash && isOwnEntry(entry, caller)) return SELF;
    if (!candidates.includes('manager')) return NO_RELATIONS;
    return this.canReuse(chain.validity)
      ? managerRelation(caller, chain)
      : this.loadManagerChain(entry, caller, chain);
  }

  /** A filter for the caller's direct and indirect reports, for filter pushdown. */
  loadTeam(): Promise<Team> {
    return (this.teamPromise ??= this.findTeam().catch((error: unknown) => {
      if (hasCode(error, 'SIZE_LIMIT_EXCEEDED') || error instanceof SearchTooLarge) return OVERSIZED_TEAM;
      throw error;
    }));
  }

  private loadManagerChain(
    entry: Entry,
    caller: HashedCaller,
    chain: ManagerChain,
  ): MaybePromise<readonly Relation[]> {
    const graph = this.graph();
    const link = managerLink(graph.model);
    // The graph memoizes chains by DN. Take the first step from this copy of the entry, whose `manager` may differ.
    const loaded = andThen(link ? followOne(graph, entry, link) : null, (first) =>
      first ? this.loadChainFrom(first, link?.by === undefined) : { managers: [], validity: graph.validity },
    );
    return andThen(loaded, ({ managers, validity }) => {
      const cycleAt = managers.findIndex(({ dn }) => dn.equals(entry.dn));
      setManagers(chain, cycleAt === -1 ? managers : managers.slice(0, cycleAt), validity);
      return managerRelation(caller, chain);
    });
  }

  /** A manager and those above them. `isNamedByDn`: their reports link to them by DN, and so depend on nothing else. */
  private loadChainFrom(first: Entry, isNamedByDn: boolean): MaybePromise<Managers> {
    const shared = isNamedByDn ? managersFrom.get(first) : undefined;
    if (shared && this.canReuse(shared.validity)) return shared;
    const graph = this.graph();
    return andThen(
      loadManagers(graph, first),
      (rest) =>
        (isNamedByDn ? shareManagers(graph, first) : undefined) ?? {
          managers: [first, ...rest],
          validity: graph.validity,
        },
    );
  }

  /** Whether a chain loaded earlier is still valid. An operation that bypasses the cache reuses none. */
  private canReuse(validity: ReadValidity | undefined): boolean {
    return validity?.isValid() === true && (this.ownValidity ??= this.graph().validity)?.allowsReuse === true;
  }

  private async findTeam(): Promise<Team> {
    const graph = this.graph();
    const { classes } = graph.model;
    const link = managerLink(graph.model);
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
