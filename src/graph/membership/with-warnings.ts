/** The `memberOf` and `inGroup` fields: the answer, plus warnings about stored values that disagree with it. */

import { andThen, both, type MaybePromise, recover } from '../../common/maybe-promise.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import { equalityKey } from '../../ldap/matching.js';
import { memberAttributeNames } from '../../ldap/membership-attributes.js';
import type { Graph } from '../graph.js';
import { usernamesOf } from './listed-members.js';
import { memberUidInOtherCase, warnOfStrayMemberOf } from './warnings.js';
import { loadGroups, isInGroup } from './membership.js';
import { memoizePerRequest } from '../memoize.js';
import { dnsIn } from '../values.js';

/** Stored values that suggest that an entry is in a group, but do not make it a member. */
interface ApparentMemberships {
  /** The DNs in the entry's stored `memberOf`. */
  readonly memberOf: readonly Dn[];
  /** The entry's username in lower case, if that differs, and the groups whose `memberUid` lists that spelling. */
  readonly lowerCase: { readonly name: Value; readonly groups: readonly Entry[] } | undefined;
}

const USERNAME_LISTS = memberAttributeNames('username');
const NONE_APPARENT: ApparentMemberships = { memberOf: [], lowerCase: undefined };

export function loadGroupsWithWarnings(
  graph: Graph,
  entry: Entry,
  nested: boolean,
): MaybePromise<readonly Entry[]> {
  const apparent = loadApparentMemberships(graph, entry);
  if (apparent === NONE_APPARENT) return loadGroups(graph, entry, nested);
  return memoizePerRequest(graph, nested ? 'checked nested groups' : 'checked groups', entry.dn.key, () =>
    andThen(
      both(
        () => loadGroups(graph, entry, nested),
        () => apparent,
      ),
      ([groups, found]) => {
        const keys = new Set(groups.map(({ dn }) => dn.key));
        return andThen(
          warnOfUnconfirmed(graph, entry, found, ({ key }) => !keys.has(key)),
          () => groups,
        );
      },
    ),
  );
}

export function isInGroupWithWarnings(
  graph: Graph,
  entry: Entry,
  dn: Dn,
  nested: boolean,
): MaybePromise<boolean> {
  return andThen(isInGroup(graph, entry, dn, nested), (isMember) => {
    if (isMember) return true;
    const warned = andThen(loadApparentMemberships(graph, entry), (apparent) =>
      warnOfUnconfirmed(graph, entry, apparent, (group) => group.equals(dn)),
    );
    return andThen(warned, () => false);
  });
}

/** PERF: most entries need no read here. They get the `NONE_APPARENT` object, which is compared by identity. */
function loadApparentMemberships(graph: Graph, entry: Entry): MaybePromise<ApparentMemberships> {
  const { storedMemberOf, catalog } = graph.model;
  const name = lowerCaseUsername(graph, entry);
  if (!storedMemberOf && name === undefined) return NONE_APPARENT;
  const memberOf = (): MaybePromise<readonly Dn[]> =>
    storedMemberOf
      ? andThen(graph.values(entry, storedMemberOf), (values) => dnsIn(graph, entry, storedMemberOf, values))
      : [];
  const lowerCase = (): MaybePromise<ApparentMemberships['lowerCase']> =>
    name === undefined
      ? undefined
      : andThen(graph.findByValues(catalog.attributes(USERNAME_LISTS), [name], 'Group'), (groups) => ({
          name,
          groups,
        }));
  return orIfFailed(NONE_APPARENT, () =>
    andThen(both(memberOf, lowerCase), ([dns, found]) =>
      dns.length === 0 && !found ? NONE_APPARENT : { memberOf: dns, lowerCase: found },
    ),
  );
}

/**
 * The entry's username in lower case, if `memberUid` treats that as another value. No server can search `memberUid`
 * ignoring case, so from the member's side only this most common mistake is looked for.
 */
function lowerCaseUsername(graph: Graph, entry: Entry): string | undefined {
  const [name] = usernamesOf(graph, entry);
  if (typeof name !== 'string') return undefined;
  const lower = name.toLowerCase();
  if (lower === name) return undefined;
  const { catalog, subschema } = graph.model;
  const [type] = catalog.attributes(USERNAME_LISTS);
  return type && equalityKey(type, lower, subschema) !== equalityKey(type, name, subschema)
    ? lower
    : undefined;
}

/** `isUnconfirmed` is true of a group that the caller asked about and that is not in the answer. */
function warnOfUnconfirmed(
  graph: Graph,
  entry: Entry,
  { memberOf, lowerCase }: ApparentMemberships,
  isUnconfirmed: (group: Dn) => boolean,
): MaybePromise<void> {
  for (const group of lowerCase?.groups ?? [])
    if (lowerCase && isUnconfirmed(group.dn)) graph.warn(memberUidInOtherCase(group, lowerCase.name));
  const unconfirmed = memberOf.filter(isUnconfirmed);
  if (unconfirmed.length === 0) return;
  // Check the nested groups before warning, because 389 DS stores those in `memberOf` too.
  return orIfFailed(undefined, () =>
    andThen(loadGroups(graph, entry, true), (groups) => {
      const keys = new Set(groups.map(({ dn }) => dn.key));
      const strays = unconfirmed.filter(({ key }) => !keys.has(key));
      return warnOfStrayMemberOf(graph, entry, strays);
    }),
  );
}

/** Returns `fallback` on a `DirgraphError`. A read that is made only for a warning must not fail the field. */
function orIfFailed<T>(fallback: T, work: () => MaybePromise<T>): MaybePromise<T> {
  return recover(work, (error) => {
    if (error instanceof DirgraphError) return fallback;
    throw error;
  });
}
