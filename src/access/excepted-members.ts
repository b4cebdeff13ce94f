/**
 * A rule's `exceptMembersOf`: the rule covers neither those groups nor their members, at any depth. If a group cannot
 * be found, the rule covers nothing. Every graph here bypasses hide rules and grants.
 */

import { digest } from '../common/digest.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { AccessRule, RoleCondition } from '../config/sections/auth-grants.js';
import type { ReadValidity } from '../directory/source.js';
import type { Graph } from '../graph/graph.js';
import { loadGroups, streamMembers } from '../graph/membership/membership.js';
import { forEachBatch } from '../graph/stream.js';
import type { Entry } from '../ldap/entry.js';
import { ALWAYS, and, equal, type Filter, NEVER, not, or, present } from '../ldap/filter.js';
import { matcher } from '../ldap/matching.js';
import { printFilter } from '../ldap/print-filter.js';
import type { Subschema } from '../ldap/subschema.js';
import { type Grant, limitsReadsByMembership } from './grants.js';

/** Undefined if any of them is missing, or is not a group. */
async function loadExceptedGroups(graph: Graph, dns: readonly string[]): Promise<Entry[] | undefined> {
  const { subschema, classes } = graph.model;
  const entries = await graph.entries(dns.map((text) => subschema.dn(text)));
  const groups = entries.filter((entry): entry is Entry => entry !== null && classes.is(entry, 'Group'));
  return groups.length === dns.length ? groups : undefined;
}

/** For writes and `verify`, which concern one entry. With `before`, it is that entry as a write would leave it. */
export async function isExcepted(
  graph: Graph,
  { entry, before = entry }: { entry: Entry; before: Entry | undefined },
  { exceptMembersOf }: Grant,
): Promise<boolean> {
  // The caller's copy of the entry may lack hidden attributes that make it a member, such as `gidNumber`. Only those
  // are added, so that an attribute which the write deletes stays deleted.
  const hidden = (await graph.entry(before.dn))?.only((key) => !before.has(key));
  const [excepted, groups] = await Promise.all([
    loadExceptedGroups(graph, exceptMembersOf),
    loadGroups(graph, hidden?.at(entry.dn).with(entry) ?? entry, true),
  ]);
  return !excepted || [entry, ...groups].some(({ dn }) => excepted.some((group) => group.dn.equals(dn)));
}

/** For each rule, in order, a filter for the entries that its `exceptMembersOf` leaves to be read. */
export interface ReadExceptions {
  /** Equal for equal filters, in any process. */
  readonly key: string;
  readonly filters: readonly Filter[];
}

/**
 * For reads, the members are listed by id in a filter. Searches, counts and subscriptions then treat it like the
 * rule's own `filter`. It is reused until something that it was read from changes.
 */
export class ReadExceptionLoader {
  private cached: { exceptions: ReadExceptions; validity: ReadValidity } | undefined;

  constructor(private readonly rules: readonly AccessRule[]) {}

  load(graph: Graph): MaybePromise<ReadExceptions> {
    const { cached } = this;
    return graph.validity?.allowsReuse && cached?.validity.isValid() ? cached.exceptions : this.read(graph);
  }

  private async read(graph: Graph): Promise<ReadExceptions> {
    const filters = await Promise.all(
      this.rules.map(async (rule) =>
        limitsReadsByMembership(rule) ? nonMembersFilter(graph, rule.exceptMembersOf) : ALWAYS,
      ),
    );
    const exceptions = { key: digest(filters.map((filter) => printFilter(filter)).join()), filters };
    if (graph.validity?.isValid()) this.cached = { exceptions, validity: graph.validity };
    return exceptions;
  }
}

/** The read rules' excepted groups as role conditions. A change to one alters grants as a change of roles does. */
export function exceptedGroupConditions(rules: readonly AccessRule[]): RoleCondition[] {
  const groups = rules.filter(limitsReadsByMembership).flatMap(({ exceptMembersOf }) => exceptMembersOf);
  return groups.map((inGroup) => ({ inGroup, nested: true }));
}

/** The grant as `ReadPolicy` applies it. */
export function withReadException(grant: Grant, { filters }: ReadExceptions, subschema: Subschema): Grant {
  const filter = filters[grant.rule - 1] ?? NEVER;
  if (filter === ALWAYS) return grant;
  const matches = matcher(filter, subschema);
  return {
    ...grant,
    filter: and([grant.filter, filter]),
    coversEntry: (entry) => grant.coversEntry(entry) && matches(entry),
  };
}

/** An entry that shows no id cannot be told from a member, so it does not match. */
async function nonMembersFilter(graph: Graph, dns: readonly string[]): Promise<Filter> {
  const groups = await loadExceptedGroups(graph, dns);
  const id = graph.model.subschema.attribute(graph.model.serverInfo.vendor.idAttribute);
  if (!groups || !id) return NEVER;
  const terms = new Map<string, Filter>();
  const add = (entries: readonly Entry[]): void => {
    for (const value of entries.flatMap((entry) => entry.values(id.key)))
      terms.set(Buffer.from(value).toString('hex'), equal(id.name, value));
    graph.checkScan(terms.size);
  };
  add(groups);
  for (const group of groups) await forEachBatch(graph, streamMembers(graph, group, true), undefined, add);
  const sorted = [...terms].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, term]) => term);
  return and([present(id.name), not(or(sorted))]);
}
