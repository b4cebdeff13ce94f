/** The GraphQL fields for attributes, on both interfaces and object types. */

import { isUtf8 } from 'node:buffer';
import type { FieldMap, RootFieldBuilder } from '@pothos/core';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Graph } from '../../graph/graph.js';
import { follow, followBack, followOne } from '../../graph/links.js';
import { primaryValue, decodeOrWarn, dnsIn, type ValueReader } from '../../graph/values.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { bytesOf, type Decoded } from '../../ldap/syntaxes.js';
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
    map[refs.model.addedNames.declaredFieldName(link.reverse)] = t.field({
      type: [refs.interfaces.Entry],
      description: `The entries whose \`${link.attribute.name}\` links to this entry, sorted by name.`,
      resolve: resolver((graph, entry: Entry) => followBack(graph, entry, link, 'Entry')),
    });
  }
  return map;
}

function valueField(t: EntryFieldBuilder, field: Field): FieldMap[string] {
  const { attribute, kind, single, description } = field;
  const type = SCALAR_OF_KIND[kind];
  const reader = attribute && { attribute, kind, decode: field.isUtf8 ? decodeUtf8OrWarn : decodeOrWarn };
  const extensions = reads(attribute);
  return single
    ? t.field({
        type,
        description,
        extensions: {
          ...extensions,
          ...(attribute && kind === 'string' && !field.isUtf8 && directRead(attribute.key)),
        },
        resolve: resolver((graph, entry: Entry) => (reader ? loadPrimaryValue(graph, entry, reader) : null)),
      })
    : t.field({
        type: [type],
        description,
        extensions,
        resolve: resolver((graph, entry: Entry) => (reader ? loadAllValues(graph, entry, reader) : [])),
      });
}

interface FieldReader extends ValueReader {
  readonly decode: typeof decodeOrWarn;
}

function decodeUtf8OrWarn(graph: Graph, entry: Entry, { attribute }: ValueReader, value: Value): Decoded {
  if (isUtf8(bytesOf(value))) return value.toString();
  graph.warn({
    code: 'INVALID_VALUE',
    message: `${attribute.name} holds ${value.length} bytes that are not UTF-8, so the value is left out. Read it with attribute(name: "${attribute.name}"), or take it out of schema.text.`,
    dn: entry.dn.text,
  });
  return null;
}

function loadPrimaryValue(graph: Graph, entry: Entry, reader: FieldReader): MaybePromise<Decoded> {
  return andThen(graph.values(entry, reader.attribute), (values) => {
    const value = primaryValue(entry, reader.attribute, values, graph.model.subschema);
    return value === undefined ? null : reader.decode(graph, entry, reader, value);
  });
}

function loadAllValues(
  graph: Graph,
  entry: Entry,
  reader: FieldReader,
): MaybePromise<readonly (Dn | NonNullable<Decoded>)[]> {
  return andThen(graph.values(entry, reader.attribute), (values) =>
    holdsDns(reader.kind)
      ? dnsIn(graph, entry, reader.attribute, values)
      : values.flatMap((value) => reader.decode(graph, entry, reader, value) ?? []),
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
