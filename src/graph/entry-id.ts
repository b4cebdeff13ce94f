/** An entry's `id`. It includes the name of the attribute that it comes from, so that one look-up finds the entry. */

import type { MaybePromise } from '../common/maybe-promise.js';
import type { Entry, Value } from '../ldap/entry.js';
import { hasCode } from '../common/errors.js';
import type { AttributeType } from '../ldap/subschema.js';
import { decode, encode } from '../ldap/syntaxes.js';
import type { Model } from '../model/model.js';
import type { Graph } from './graph.js';
import { findUnique } from './links.js';

export function entryId({ attributesFor }: Model, entry: Entry): string {
  for (const type of attributesFor.id) {
    const [value] = entry.values(type.key);
    const id = value === undefined ? undefined : idFrom(type, value);
    if (id !== undefined) return id;
  }
  return Buffer.from(`dn:${entry.dn.wire}`).toString('base64url');
}

/** The `id` for an `EntryChange.id`. Undefined if ids do not come from the attribute that the feed reads. */
export function entryIdFromFeed({ attributesFor, serverInfo }: Model, feedId: string): string | undefined {
  const [type] = attributesFor.id;
  if (type?.key !== serverInfo.vendor.idAttribute.toLowerCase()) return undefined;
  return idFrom(type, /^[\da-f]{32}$/.test(feedId) ? Buffer.from(feedId, 'hex') : feedId);
}

function idFrom(type: AttributeType, value: Value): string | undefined {
  const text = decode(type.kind, value);
  return typeof text === 'string' ? Buffer.from(`${type.key}:${text}`).toString('base64url') : undefined;
}

/** Null for an id that no entry has, whether or not it is well formed. */
export function loadEntryById(graph: Graph, id: string): MaybePromise<Entry | null> {
  const { subschema, attributesFor } = graph.model;
  const [, key, text] = /^(\w+):(.+)$/s.exec(Buffer.from(id, 'base64url').toString()) ?? [];
  if (text === undefined) return null;
  if (key === 'dn') {
    const dn = subschema.tryDn(text);
    return dn && graph.entry(dn);
  }
  const type = attributesFor.id.find((each) => each.key === key);
  if (!type) return null;
  try {
    return findUnique(graph, [type], encode(type, text), 'Entry');
  } catch (error) {
    if (hasCode(error, 'BAD_USER_INPUT')) return null;
    throw error;
  }
}
