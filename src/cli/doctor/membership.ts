/** Counts the stored values that look like a membership and do not count as one. */

import { chunks } from '../../common/lists.js';
import type { Settings } from '../../config/settings.js';
import { attributeListFor, type AttributeList } from '../../directory/attribute-list.js';
import type { Source } from '../../directory/source.js';
import { Graph } from '../../graph/graph.js';
import { isDn, isOutsideBase } from '../../graph/membership/warnings.js';
import { loadGroups } from '../../graph/membership/membership.js';
import { dnsIn } from '../../graph/values.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { type Filter, present } from '../../ldap/filter.js';
import { equalityKey } from '../../ldap/matching.js';
import { BatchedDirectory } from '../../loaders/batched.js';
import { MEMBER_LISTS, memberAttributeNames } from '../../ldap/membership-attributes.js';
import type { Model } from '../../model/model.js';
import { NO_BLOB_STORE } from '../../store/blob-store.js';
import type { Finding } from './finding.js';

const check = 'Membership';
const BATCH_SIZE = 250;

/** A stored value, and the entry that holds it. */
interface Occurrence {
  readonly owner: Entry;
  readonly value: string;
}

/** No finding if groups and members agree. */
export async function checkMembership(
  source: Source,
  model: Model,
  { limits }: Settings,
): Promise<Finding[]> {
  const directory = new BatchedDirectory(source.open({}));
  const graph = new Graph({ directory, model, limits, blobStore: NO_BLOB_STORE, warn: () => undefined });
  try {
    const memberLists = attributeListFor(model.catalog.attributes(MEMBER_LISTS).map(({ name }) => name));
    const groups = await findAll(graph, model.classes.filterFor('Group'), memberLists);
    const { inOtherCase, dns } = await findInvalidMemberUids(graph, groups);
    const counts = [
      count('memberUid values that differ in case from the username', inOtherCase),
      count('memberUid values that are DNs', dns),
      count('memberOf values whose group does not list the entry', await findStrayMemberOfs(graph, groups)),
      count('Members outside the base DNs', membersOutsideBase(graph, groups)),
    ].flat();
    if (counts.length === 0) return [];
    const message = `Some values make nobody a member. ${counts.join(' ')}`;
    const hint = ['Correct them in the directory. For members outside the base DNs, widen ldap.baseDn.'];
    return [{ check, status: 'warning', message, hint }];
  } catch (error) {
    if (!(error instanceof DirgraphError)) throw error;
    return [
      {
        check,
        status: 'unknown',
        message: `The groups and their members cannot all be read. ${error.message}`,
      },
    ];
  }
}

function count(what: string, occurrences: readonly Occurrence[]): string[] {
  const [first] = occurrences;
  if (!first) return [];
  return [`${what}: ${occurrences.length}, such as ${quote(first.value)} in ${quote(first.owner.dn.text)}.`];
}

async function findAll(graph: Graph, filter: Filter, attributeList: AttributeList): Promise<Entry[]> {
  const lists = await Promise.all(
    graph.model.baseDns.map(async (base) => {
      const found = await graph.search({
        base,
        scope: 'sub',
        filter,
        attributeList,
        limit: graph.limits.scan,
      });
      graph.checkScan(found.more ? Infinity : found.entries.length);
      return found.entries;
    }),
  );
  return lists.flat();
}

async function findInvalidMemberUids(
  graph: Graph,
  groups: readonly Entry[],
): Promise<{ inOtherCase: Occurrence[]; dns: Occurrence[] }> {
  const { model } = graph;
  const type = model.catalog.attribute('memberUid');
  const listed = groups.flatMap((owner) => owner.texts('memberuid').map((value) => ({ owner, value })));
  if (!type || listed.length === 0) return { inOtherCase: [], dns: [] };

  const attributes = model.attributesFor.username;
  const people = await findAll(
    graph,
    model.classes.filterFor('Person'),
    attributeListFor(attributes.map(({ name }) => name)),
  );
  const usernames = people.flatMap((person) => attributes.flatMap(({ key }) => person.texts(key)));
  const keyOf = (name: string): string | undefined => equalityKey(type, name, model.subschema);
  const exact = new Set(usernames.map(keyOf));
  const lowerCase = new Set(usernames.map((name) => keyOf(name.toLowerCase())));
  const unmatched = listed.filter(({ value }) => !exact.has(keyOf(value)));
  return {
    inOtherCase: unmatched.filter(({ value }) => lowerCase.has(keyOf(value.toLowerCase()))),
    dns: unmatched.filter(({ value }) => isDn(model, value)),
  };
}

function memberDnsOf(graph: Graph, group: Entry): Dn[] {
  return graph.model.catalog
    .attributes(memberAttributeNames('dn'))
    .flatMap((type) => dnsIn(graph, group, type, group.values(type.key)));
}

function membersOutsideBase(graph: Graph, groups: readonly Entry[]): Occurrence[] {
  return groups.flatMap((owner) =>
    memberDnsOf(graph, owner)
      .filter((dn) => isOutsideBase(graph.model, dn))
      .map(({ text }) => ({ owner, value: text })),
  );
}

/**
 * Finds `memberOf` values whose group lacks the entry. The loaded member lists explain most values, so only the rest
 * need searches for the other kinds of membership.
 */
async function findStrayMemberOfs(graph: Graph, groups: readonly Entry[]): Promise<Occurrence[]> {
  const type = graph.model.storedMemberOf;
  if (!type) return [];
  const listedIn = storedGroupsOf(graph, groups);
  const owners = await findAll(graph, present(type.name), attributeListFor([type.name]));
  const strays: Occurrence[] = [];
  for (const batch of chunks(owners, BATCH_SIZE)) {
    const lists = batch.map(async (owner) => {
      const explained = listedIn(owner.dn);
      const unconfirmed = dnsIn(graph, owner, type, owner.values(type.key)).filter(
        (dn) => !explained.has(dn.key) && !isOutsideBase(graph.model, dn),
      );
      const entry = unconfirmed.length > 0 ? await graph.entry(owner.dn) : null;
      if (!entry) return [];
      for (const { dn } of await loadGroups(graph, entry, true)) explained.add(dn.key);
      return unconfirmed.filter(({ key }) => !explained.has(key)).map(({ text }) => ({ owner, value: text }));
    });
    strays.push(...(await Promise.all(lists)).flat());
  }
  return strays;
}

/** Makes a function that returns the keys of the groups that list a DN, directly or through other groups. */
function storedGroupsOf(graph: Graph, groups: readonly Entry[]): (dn: Dn) => Set<string> {
  const parents = new Map<string, string[]>();
  for (const group of groups) {
    for (const { key } of memberDnsOf(graph, group)) {
      const known = parents.get(key);
      if (known) known.push(group.dn.key);
      else parents.set(key, [group.dn.key]);
    }
  }
  return (dn) => {
    const keys = new Set(parents.get(dn.key));
    for (const key of keys) for (const parent of parents.get(key) ?? []) keys.add(parent);
    return keys;
  };
}
