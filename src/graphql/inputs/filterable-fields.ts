import type { AttributeType, ValueKind } from '../../ldap/subschema.js';
import { memberAttributeNames } from '../../ldap/membership-attributes.js';
import type { Model } from '../../model/model.js';
import type { InterfaceName } from '../type-refs.js';

/** A field that `where` can filter by or `orderBy` can sort by. */
export interface FilterableField {
  readonly kind: ValueKind;
  /** As `Field.isUtf8`. */
  readonly isUtf8?: boolean;
  /** The attributes that store it on this server. Empty if the server has none. */
  readonly attributes: readonly AttributeType[];
}

export function filterableFields(model: Model, interfaceName: InterfaceName): Map<string, FilterableField> {
  const { attributesFor, catalog } = model;
  const filterables = new Map<string, FilterableField>();
  for (const { name, kind, isUtf8, attribute, builtIn } of model.fieldsUnder(interfaceName)) {
    if (!builtIn) filterables.set(name, { kind, isUtf8, attributes: attribute ? [attribute] : [] });
  }
  filterables.set('createdAt', { kind: 'time', attributes: attributesFor.createdAt });
  filterables.set('modifiedAt', { kind: 'time', attributes: attributesFor.modifiedAt });
  if (interfaceName !== 'Group')
    filterables.set('username', { kind: 'string', attributes: attributesFor.username });
  if (interfaceName !== 'Person')
    filterables.set('member', { kind: 'dn', attributes: catalog.attributes(memberAttributeNames('dn')) });
  return filterables;
}
