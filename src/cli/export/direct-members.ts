/** Lists one group's direct members by the same rules as the API's `members`, plus the values that name no entry. */

import { Referral } from '../../directory/directory.js';
import { DN_ONLY } from '../../directory/attribute-list.js';
import type { Graph } from '../../graph/graph.js';
import { MEMBERSHIP_KINDS, type MembershipKind } from '../../graph/membership/kinds.js';
import { firstHeld } from '../../graph/values.js';
import { nextBatch } from '../../graph/stream.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { equalityKey } from '../../ldap/matching.js';
import { memberAttributeNames } from '../../ldap/membership-attributes.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import { holdsDns } from '../../ldap/value-kinds.js';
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
}

type ResultList = Omit<Member, 'how'>;

/** One kind of membership in one group. */
interface AuthMethod {
  readonly group: Entry;
  readonly kind: MembershipKind;
  readonly type: AttributeType;
}

const BATCH = 1000;

export async function directMembers(reader: ExportReader, group: Entry): Promise<Member[]> {
  const members = new Map<string, Member>();
  // The member lists share one attribute list, so a batched graph reads them once.
  const lists = reader.graph({ batched: true });
  for (const kind of MEMBERSHIP_KINDS) {
    const type = reader.model.catalog.attribute(kind.attribute);
    if (!type) continue;
    const way = { group, kind, type };
    const holdsUsernames = memberAttributeNames('username').includes(kind.attribute);
    const values = holdsDns(type.kind) || holdsUsernames ? await lists.values(group, type) : undefined;
    if (values?.length === 0) continue;

    const found: ResultList[] = [];
    const usernames = new Set<string | undefined>();
    for await (const entry of entriesBy(way, holdsUsernames ? lists : reader.graph())) {
      found.push(listed(lists, entry));
      if (holdsUsernames) for (const key of usernameKeys(lists, entry, type)) usernames.add(key);
    }
    const lost = holdsUsernames
      ? await lostUsernames(reader, way, { values: values ?? [], usernames })
      : await lostDns(reader, type, { values: values ?? [], found });
    for (const member of [...found, ...lost]) {
      const earlier = members.get(member.key)?.how ?? [];
      members.set(member.key, { ...member, how: [...new Set([...earlier, kind.attribute])] });
    }
  }
  return [...members.values()];
}

async function* entriesBy({ group, kind, type }: AuthMethod, graph: Graph): AsyncGenerator<Entry> {
  for (const stream of await kind.members(graph, group, type)) {
    const batches = stream(BATCH);
    for (let batch; (batch = await nextBatch(batches));) yield* batch;
  }
}

function listed(graph: Graph, entry: Entry): ResultList {
  const { classes, attributesFor } = graph.model;
  const username = firstHeld(graph, entry, attributesFor.username, 'string');
  return {
    key: entry.dn.key,
    dn: entry.dn.text,
    username: username === null ? null : String(username),
    type: classes.resolveType(entry).type,
    status: 'found',
    group: classes.is(entry, 'Group') ? entry : undefined,
  };
}

function usernameKeys({ model }: Graph, entry: Entry, type: AttributeType): (string | undefined)[] {
  const names = model.attributesFor.username.flatMap(({ key }) => entry.values(key));
  return names.map((name) => equalityKey(type, name, model.subschema));
}

/** The stored DNs that name no visible entry. A hidden member is not dangling: it gets no row at all. */
async function lostDns(
  reader: ExportReader,
  type: AttributeType,
  { values, found }: { values: readonly Value[]; found: readonly ResultList[] },
): Promise<ResultList[]> {
  const { model, hideRules } = reader;
  const shown = new Set(found.map(({ key }) => key));
  const lost: ResultList[] = [];
  const note = (key: string, dn: string, status: Member['status']): void =>
    void lost.push({ key, dn, username: null, type: null, status });
  const doubtful: Dn[] = [];
  for (const value of values) {
    const text = String(decode(type.kind, value) ?? value);
    const dn = model.subschema.tryDn(text);
    if (dn?.key === '' || (dn && shown.has(dn.key)) || !hideRules.mayMention(text)) continue;
    if (!dn) note(`\0${text}`, text, 'dangling');
    else if (hideRules.isDnVisible(dn)) doubtful.push(dn);
    else note(dn.key, text, 'elsewhere');
  }
  if (doubtful.length === 0) return lost;
  const results = await reader.graph({ guarded: false }).directory.read(doubtful, DN_ONLY);
  doubtful.forEach(({ key, text }, index) => {
    if (results[index] === null) note(key, text, 'dangling');
    else if (results[index] instanceof Referral) note(key, text, 'elsewhere');
  });
  return lost;
}

async function lostUsernames(
  reader: ExportReader,
  way: AuthMethod,
  { values, usernames }: { values: readonly Value[]; usernames: Set<string | undefined> },
): Promise<ResultList[]> {
  const isLost = (name: Value): boolean =>
    name.length > 0 && !usernames.has(equalityKey(way.type, name, reader.model.subschema));
  if (reader.hideRules.hidesEntries && values.some(isLost)) {
    const unguarded = reader.graph({ guarded: false, batched: true });
    for await (const entry of entriesBy(way, unguarded)) {
      for (const key of usernameKeys(unguarded, entry, way.type)) usernames.add(key);
    }
  }
  return values
    .filter(isLost)
    .map(String)
    .map((username) => ({ key: `\0\0${username}`, dn: null, username, type: null, status: 'dangling' }));
}
