import type { AttributeType, ValueKind } from '../ldap/subschema.js';
import type { Model } from '../model/model.js';
import type { Family } from './kit.js';

/** Something that entries can be chosen or sorted by. */
export interface Facet {
  readonly kind: ValueKind;
  /** The attributes that hold it on this server: none, where it has none. */
  readonly attributes: readonly AttributeType[];
}

export function facetsOf(model: Model, family: Family): Map<string, Facet> {
  const { attributesFor, vocabulary } = model;
  const facets = new Map<string, Facet>();
  for (const { name, kind, attribute, builtIn } of model.fieldsUnder(family)) {
    if (!builtIn) facets.set(name, { kind, attributes: attribute ? [attribute] : [] });
  }
  facets.set('createdAt', { kind: 'time', attributes: attributesFor.createdAt });
  facets.set('modifiedAt', { kind: 'time', attributes: attributesFor.modifiedAt });
  if (family !== 'Group') facets.set('username', { kind: 'string', attributes: attributesFor.username });
  if (family !== 'Person')
    facets.set('member', { kind: 'dn', attributes: vocabulary.attributes(['member', 'uniqueMember']) });
  return facets;
}
