/** A group's members as a subscriber sees them. Subscribers who see the same entries share each listing. */

import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { entryId, loadEntryById } from '../entry-id.js';
import type { Graph } from '../graph.js';
import { loadGroups, streamMembers } from '../membership/membership.js';
import { forEachBatch } from '../stream.js';

/** An entry is known by its id, so that a rename is neither a leave nor a join. */
export interface EntryReference {
  readonly id: string;
  readonly dn: Dn;
}

export interface MemberList {
  /** Where the group was last seen. */
  readonly group: EntryReference;
  /** Each member's DN, by id. Empty if the group is gone. */
  readonly members: ReadonlyMap<string, Dn>;
}

interface Listing {
  readonly group: EntryReference;
  readonly nested: boolean;
  /** `Permissions.viewKey`. */
  readonly viewKey: string;
  /** A listing that began before this time, by `performance.now()`, is of no use. */
  readonly since: number;
}

/** How long a finished listing waits for the subscribers who have yet to take their turn. */
const KEPT_MS = 1000;

/** The entry with this id, wherever it is now. */
export async function loadReferenced(graph: Graph, { id, dn }: EntryReference): Promise<Entry | null> {
  const entry = await graph.entry(dn);
  return entry && entryId(graph.model, entry) === id ? entry : loadEntryById(graph, id);
}

/** The group, or else one that has taken its DN. */
export async function loadGroup(graph: Graph, reference: EntryReference): Promise<Entry | null> {
  const group = (await loadReferenced(graph, reference)) ?? (await graph.entry(reference.dn));
  return group && graph.model.classes.is(group, 'Group') ? group : null;
}

/** False if the list is sure to be right still, after the entries at these DNs were added or modified. */
export async function mayAffect(
  graph: Graph,
  { list, nested }: { list: MemberList; nested: boolean },
  dns: readonly Dn[],
): Promise<boolean> {
  const isAffected = async (entry: Entry | null): Promise<boolean> => {
    if (!entry || graph.model.classes.is(entry, 'Group')) return true;
    const groups = await loadGroups(graph, entry, nested, list.group.dn);
    const isMember = groups.some(({ dn }) => dn.equals(list.group.dn));
    return list.members.get(entryId(graph.model, entry))?.key !== (isMember ? entry.dn.key : undefined);
  };
  return (await Promise.all((await graph.entries(dns)).map(isAffected))).includes(true);
}

export class MemberLists {
  private readonly latest = new Map<string, { startedAt: number; list: Promise<MemberList> }>();

  load(graph: Graph, { group, nested, viewKey, since }: Listing): Promise<MemberList> {
    const key = JSON.stringify([group.id, group.dn.key, nested, viewKey]);
    const shared = this.latest.get(key);
    // The subscriber who began the listing may leave, which aborts its reads.
    if (shared && shared.startedAt > since) return shared.list.catch(() => listMembers(graph, group, nested));
    const own = { startedAt: performance.now(), list: listMembers(graph, group, nested) };
    this.latest.set(key, own);
    const forget = (): void => {
      if (this.latest.get(key) === own) this.latest.delete(key);
    };
    own.list.then(() => setTimeout(forget, KEPT_MS).unref(), forget);
    return own.list;
  }
}

async function listMembers(graph: Graph, reference: EntryReference, nested: boolean): Promise<MemberList> {
  const members = new Map<string, Dn>();
  const group = await loadGroup(graph, reference);
  if (!group) return { group: reference, members };
  await graph.withScanSlot((slot) =>
    forEachBatch(graph, streamMembers(graph, group, nested), slot, (batch) => {
      for (const member of batch) members.set(entryId(graph.model, member), member.dn);
    }),
  );
  return { group: { id: entryId(graph.model, group), dn: group.dn }, members };
}
