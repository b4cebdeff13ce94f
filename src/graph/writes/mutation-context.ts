import { noSuchEntry, type WriteCommand, type Writer } from '../../directory/writer.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import type { Graph } from '../graph.js';

/** What one mutation works with. Both enforce the access rules, and the graph bypasses the cache. */
export interface MutationContext {
  readonly graph: Graph;
  readonly writer: Writer<WriteCommand>;
}

/** Reads the entry that a mutation targets. Throws if it is missing or has another type. */
export async function requireEntry(graph: Graph, dn: Dn, typeName: string): Promise<Entry> {
  const entry = await graph.entry(dn);
  if (!entry) throw noSuchEntry(dn);
  const { classes } = graph.model;
  if (classes.is(entry, typeName)) return entry;
  throw new DirgraphError(
    'BAD_USER_INPUT',
    `${quote(dn.text)} has the type ${classes.resolveType(entry).typename.Entry}, not ${classes.publicName(typeName)}. Check the DN, or use modifyEntry.`,
  );
}
