/** The GraphQL fields for attributes, on both interfaces and object types. */

import type { FieldMap, RootFieldBuilder } from '@pothos/core';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Graph } from '../../graph/graph.js';
import { follow, followBack, followOne } from '../../graph/links.js';
import { primaryValue, decodeOrWarn, dnsIn, type ValueReader } from '../../graph/values.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Decoded } from '../../ldap/syntaxes.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import type { Field } from '../../model/fields.js';
import type { Link } from '../../model/links.js';
import type { Types } from '../builder.js';
import type { TypeRefs } from '../type-refs.js';
import { reads } from '../look-ahead.js';
import { resolver, directRead } from '../resolver.js';
import { SCALAR_OF_KIND } from './scalars.js';

export type EntryFieldBuilder = Pick<RootFieldBuilder<Types, Entry, 'Object' | 'Interface'>, 'field'>;

export function attributeFields(t: EntryFieldBuilder, refs: TypeRefs, fields: readonly Field[]): FieldMap {
  const map: FieldMap = {};
  for (const field of fields) {
    if (!field.builtIn)
      map[field.name] = field.to === undefined ? valueField(t, field) : linkField(t, refs, field, field.to);
    if (field.valuesName !== undefined) {
      const description = `Every value of \`${field.name}\`${field.to === undefined ? '' : ' as stored, with no look-up'}.`;
      map[field.valuesName] = valueField(t, { ...field, single: false, description });
    }
  }
  return map;
}

/** The fields that `reverse` in `schema.links` adds to a link's target type. */
export function reverseFields(t: EntryFieldBuilder, refs: TypeRefs, typeName: string): FieldMap {
  const map: FieldMap = {};
  for (const link of refs.model.links.values()) {
    if (link.reverse === undefined || link.to !== typeName) continue;
    map[link.reverse] = t.field({
      type: [refs.interfaces.Entry],
      description: `The entries whose \`${link.attribute.name}\` links to this entry, sorted by name.`,
      resolve: resolver((graph, entry: Entry) => followBack(graph, entry, link, 'Entry')),
    });
  }
  return map;
}

function valueField(t: EntryFieldBuilder, { attribute, kind, single, description }: Field): FieldMap[string] {
  const type = SCALAR_OF_KIND[kind];
  const reader = attribute && { attribute, kind };
  const extensions = reads(attribute);
  return single
    ? t.field({
        type,
        description,
        extensions: { ...extensions, ...(attribute && kind === 'string' && directRead(attribute.key)) },
        resolve: resolver((graph, entry: Entry) => (reader ? loadPrimaryValue(graph, entry, reader) : null)),
      })
    : t.field({
        type: [type],
        description,
        extensions,
        resolve: resolver((graph, entry: Entry) => (reader ? loadAllValues(graph, entry, reader) : [])),
      });
}

function loadPrimaryValue(graph: Graph, entry: Entry, reader: ValueReader): MaybePromise<Decoded> {
  return andThen(graph.values(entry, reader.attribute), (values) => {
    const value = primaryValue(entry, reader.attribute, values, graph.model.subschema);
    return value === undefined ? null : decodeOrWarn(graph, entry, reader, value);
  });
}

function loadAllValues(
  graph: Graph,
  entry: Entry,
  reader: ValueReader,
): MaybePromise<readonly (Dn | NonNullable<Decoded>)[]> {
  return andThen(graph.values(entry, reader.attribute), (values) =>
    holdsDns(reader.kind)
      ? dnsIn(graph, entry, reader.attribute, values)
      : values.flatMap((value) => decodeOrWarn(graph, entry, reader, value) ?? []),
  );
}

function linkField(
  t: EntryFieldBuilder,
  refs: TypeRefs,
  { attribute, single, description }: Field,
  to: string,
): FieldMap[string] {
  const type = refs.ref(to);
  const link: Link | undefined = attribute && (refs.model.links.get(attribute) ?? { attribute, to });
  return single
    ? t.field({
        type,
        description,
        extensions: reads(attribute),
        resolve: resolver((graph, entry: Entry) => (link ? followOne(graph, entry, link) : null)),
      })
    : t.field({
        type: [type],
        description,
        extensions: reads(attribute),
        resolve: resolver((graph, entry: Entry) => (link ? follow(graph, entry, link) : [])),
      });
}
