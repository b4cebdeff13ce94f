/** Lists one group's direct members by the same rules as the API's `members`, plus the values that name no entry. */

import { mapAll } from '../../common/maybe-promise.js';
import { Referral } from '../../directory/directory.js';
import { DN_ONLY } from '../../directory/attribute-list.js';
import type { Graph } from '../../graph/graph.js';
import type { MembershipKind } from '../../graph/membership/membership-kind.js';
import { membershipKindsOf } from '../../graph/membership/site-kinds.js';
import { firstValueOf } from '../../graph/values.js';
import { nextBatch, StreamContext } from '../../graph/stream.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { equalityKey } from '../../ldap/matching.js';
import { memberAttributeNames } from '../../ldap/membership-attributes.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { decode, type Decoded } from '../../ldap/syntaxes.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import { valuesOf } from './formats.js';
import type { ExportReader } from './reader.js';

export interface Member {
  /** Equal for the same member in any group. */
  readonly key: string;
  /** Null for a username that nobody has. */
  readonly dn: string | null;
  readonly username: string | null;
  readonly type: string | null;
  /** The attributes that make it a member. */
  readonly how: readonly string[];
  /** `elsewhere`: outside the base DNs or on another server, so whether it exists is unknown. */
  readonly status: 'found' | 'dangling' | 'elsewhere';
  /** Its entry, if it is a group itself. */
  readonly group?: Entry | undefined;
  /** The values of each attribute that was asked for. Absent if there is no entry to take them from. */
  readonly values?: readonly (readonly Decoded[])[];
}

type MemberRow = Omit<Member, 'how'>;

/** One kind of membership in one group. */
interface Membership {
  readonly group: Entry;
  readonly kind: MembershipKind;
  readonly type: AttributeType;
}

const BATCH_SIZE = 1000;

/** `keys` are those of the attributes to give as `values`. */
export async function loadDirectMembers(
  reader: ExportReader,
  group: Entry,
  keys: readonly string[],
): Promise<Member[]> {
  const members = new Map<string, Member>();
  // The member lists share one attribute list, so a batched graph reads them once.
  const batched = reader.graph({ batched: true });
  const wanted = reader.model.catalog.attributes(keys);
  for (const kind of membershipKindsOf(reader.model)) {
    const type = reader.model.catalog.attribute(kind.attribute);
    if (!type) continue;
    const membership = { group, kind, type };
    const holdsUsernames = memberAttributeNames('username').includes(kind.attribute);
    const isMemberList = kind.removalHint === undefined;
    const values =
      isMemberList && (holdsUsernames || holdsDns(type.kind)) ? await batched.values(group, type) : undefined;
    if (values?.length === 0) continue;

    const found: MemberRow[] = [];
    const usernames = new Set<string | undefined>();
    for await (const batch of streamBatches(membership, holdsUsernames ? batched : reader.graph())) {
      for (const entry of await mapAll(batch, (each) => batched.withAttributes(each, wanted))) {
        found.push({
          ...toMemberRow(batched, entry),
          values: keys.map((key) => valuesOf(batched, entry, key)),
        });
        if (holdsUsernames) for (const key of usernameKeys(batched, entry, type)) usernames.add(key);
      }
    }
    const unresolved = holdsUsernames
      ? await findUnresolvedUsernames(reader, membership, { values: values ?? [], usernames })
      : await findUnresolvedDns(reader, type, { values: values ?? [], found });
    for (const member of [...found, ...unresolved]) {
      const earlier = members.get(member.key)?.how ?? [];
      members.set(member.key, { ...member, how: [...new Set([...earlier, kind.attribute])] });
    }
  }
  return [...members.values()];
}

async function* streamBatches(
  { group, kind, type }: Membership,
  graph: Graph,
): AsyncGenerator<readonly Entry[]> {
  for (const stream of await kind.members(graph, group, type)) {
    const batches = stream(BATCH_SIZE, new StreamContext());
    for (let batch; (batch = await nextBatch(batches));) yield batch;
  }
}

function toMemberRow(graph: Graph, entry: Entry): MemberRow {
  const { classes, attributesFor } = graph.model;
  const username = firstValueOf(graph, entry, attributesFor.username, 'string');
  return {
    key: entry.dn.key,
    dn: entry.dn.text,
    username: username === null ? null : String(username),
    type: classes.resolveType(entry).typename.Entry,
    status: 'found',
    group: classes.is(entry, 'Group') ? entry : undefined,
  };
}

function usernameKeys({ model }: Graph, entry: Entry, type: AttributeType): (string | undefined)[] {
  const names = model.attributesFor.username.flatMap(({ key }) => entry.values(key));
  return names.map((name) => equalityKey(type, name, model.subschema));
}

/** The stored DNs that name no visible entry. A hidden member is not dangling: it gets no row at all. */
async function findUnresolvedDns(
  reader: ExportReader,
  type: AttributeType,
  { values, found }: { values: readonly Value[]; found: readonly MemberRow[] },
): Promise<MemberRow[]> {
  const { model, hideRules } = reader;
  const foundKeys = new Set(found.map(({ key }) => key));
  const unresolved: MemberRow[] = [];
  const addRow = (key: string, dn: string, status: Member['status']): void =>
    void unresolved.push({ key, dn, username: null, type: null, status });
  const toCheck: Dn[] = [];
  for (const value of values) {
    const text = String(decode(type.kind, value) ?? value);
    const dn = model.subschema.tryDn(text);
    if (dn?.key === '' || (dn && foundKeys.has(dn.key)) || !hideRules.mayMention(text)) continue;
    if (!dn) addRow(`\0${text}`, text, 'dangling');
    else if (hideRules.isDnVisible(dn)) toCheck.push(dn);
    else addRow(dn.key, text, 'elsewhere');
  }
  if (toCheck.length === 0) return unresolved;
  const results = await reader.graph({ applyHideRules: false }).directory.read(toCheck, DN_ONLY);
  toCheck.forEach(({ key, text }, index) => {
    if (results[index] === null) addRow(key, text, 'dangling');
    else if (results[index] instanceof Referral) addRow(key, text, 'elsewhere');
  });
  return unresolved;
}

async function findUnresolvedUsernames(
  reader: ExportReader,
  membership: Membership,
  { values, usernames }: { values: readonly Value[]; usernames: Set<string | undefined> },
): Promise<MemberRow[]> {
  const isUnresolved = (name: Value): boolean =>
    name.length > 0 && !usernames.has(equalityKey(membership.type, name, reader.model.subschema));
  if (reader.hideRules.hidesEntries && values.some(isUnresolved)) {
    const unfiltered = reader.graph({ applyHideRules: false, batched: true });
    for await (const batch of streamBatches(membership, unfiltered)) {
      for (const entry of batch)
        for (const key of usernameKeys(unfiltered, entry, membership.type)) usernames.add(key);
    }
  }
  return values
    .filter(isUnresolved)
    .map(String)
    .map((username) => ({ key: `\0\0${username}`, dn: null, username, type: null, status: 'dangling' }));
}
