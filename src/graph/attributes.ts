/** Reads attributes by name, as they are stored. This reaches those that have no GraphQL field. */

import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import { Entry, type Value } from '../ldap/entry.js';
import type { Graph } from './graph.js';

/** The values of an attribute, given by any name, alias or OID, with exactly the options given. */
export function loadValuesByName(graph: Graph, entry: Entry, name: string): MaybePromise<readonly Value[]> {
  const { catalog, subschema } = graph.model;
  const type = catalog.attribute(name);
  if (type) return graph.values(entry, type, subschema.keyOf(name));
  // An unknown attribute is only a warning, because one query may be meant for several servers.
  if (!catalog.isHidden(name)) graph.warn({ code: 'UNKNOWN_NAME', message: catalog.unknownAttribute(name) });
  return [];
}

/** Reads an entry with all its attributes, including large ones: `objectClass` first, then the rest by name. */
export function loadWholeEntry(graph: Graph, entry: Entry, operational: boolean): MaybePromise<Entry> {
  const { userAttributes, operationalAttributes } = graph.model.attributeLists;
  const lists = operational ? [userAttributes, operationalAttributes] : [userAttributes];
  return andThen(
    mapAll(lists, (attributeList) => graph.directory.read([entry.dn], attributeList)),
    (parts) => {
      const attributes = parts.flat().flatMap((part) => (part instanceof Entry ? [...part.attributes] : []));
      // The access layers may have added operational attributes to the read, to evaluate their rules.
      const wanted = attributes.filter(
        ([key]) => operational || !graph.model.subschema.attribute(key)?.operational,
      );
      return Entry.of(entry.dn, wanted.sort(classesFirst));
    },
  );
}

export function classesFirst([a]: readonly [string, unknown], [b]: readonly [string, unknown]): number {
  return Number(b === 'objectclass') - Number(a === 'objectclass') || (a < b ? -1 : Number(a > b));
}
