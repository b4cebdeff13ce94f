/** The membership kinds in which a person holds the number of their primary group. */

import type { Entry } from '../../ldap/entry.js';
import { and, equal, type Filter } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Graph } from '../graph.js';
import { type RowKeys, valueKeys } from '../row-keys.js';
import { searchStream } from '../paging/result-source.js';
import { resolveSearchBases } from '../search-bases.js';
import { filtered, type Stream } from '../stream.js';
import type { MembershipKind } from './membership-kind.js';

/** A POSIX primary group: the person's `gidNumber` equals the group's. */
export const posixPrimaryGroup: MembershipKind = {
  attribute: 'gidNumber',
  isOnGroup: true,
  removalHint: 'has it as primary group. Change their gidNumber',
  members: (graph, group, type) =>
    group
      .values(type.key)
      .map((gid) =>
        searchAllBases(graph, and([graph.model.classes.filterFor('Person'), equal(type.name, gid)])),
      ),
  groups: (graph, entry, type) =>
    graph.model.classes.is(entry, 'Person')
      ? graph.findByValues([type], entry.values(type.key), 'Group')
      : [],
  join({ model }, type) {
    const from = valueKeys(model, type);
    const of: RowKeys['of'] = (row) => (model.classes.is(row, 'Person') ? from.of(row) : []);
    return { from, to: { name: `${type.key} of people`, attributes: [type], of } };
  },
};

/**
 * Active Directory's primary group. A member's `primaryGroupID` is the last part (the RID) of the group's SID. The rest
 * of that SID is the domain's, as in the member's own SID.
 */
export const windowsPrimaryGroup: MembershipKind = {
  attribute: 'primaryGroupID',
  isOnGroup: false,
  removalHint: 'has it as primary group. Change their primaryGroupID',
  members(graph, group, type) {
    const sid = sidOf(group);
    if (!sid) return [];
    const candidates = searchAllBases(graph, equal(type.name, String(sid.readUInt32LE(sid.length - 4))));
    return [filtered(candidates, (entry) => primaryGroupSid(entry, type)?.equals(sid) ?? false)];
  },
  groups(graph, entry, type) {
    const sid = primaryGroupSid(entry, type);
    return sid ? graph.findByValues(graph.model.catalog.attributes(['objectSid']), [sid], 'Group') : [];
  },
  join({ model }, type) {
    const attributes = model.catalog.attributes(['objectSid']);
    const keysOf = (sid: Buffer | undefined): string[] => (sid ? [sid.toString('hex')] : []);
    return {
      from: { name: 'SID', attributes, of: (row) => keysOf(sidOf(row)) },
      to: {
        name: 'SID of the primary group',
        attributes: [...attributes, type],
        of: (row) => keysOf(primaryGroupSid(row, type)),
      },
    };
  },
};

const MIN_SID_BYTES = 12;

function sidOf(entry: Entry): Buffer | undefined {
  const [sid] = entry.values('objectsid');
  return Buffer.isBuffer(sid) && sid.length >= MIN_SID_BYTES ? sid : undefined;
}

function primaryGroupSid(entry: Entry, type: AttributeType): Buffer | undefined {
  const memberSid = sidOf(entry);
  const rid = Number(entry.texts(type.key)[0]);
  if (!memberSid || rid !== rid >>> 0) return undefined;
  const sid = Buffer.from(memberSid);
  sid.writeUInt32LE(rid, sid.length - 4);
  return sid;
}

function searchAllBases(graph: Graph, filter: Filter): Stream {
  return searchStream(graph, { searchBases: resolveSearchBases(graph.model), filter });
}
