/** The `schema` settings that list attributes. Listing an attribute where it can have no effect is a start-up error. */

import type { Settings } from '../config/settings.js';
import { quote, SetupError } from '../common/errors.js';
import { MEMBER_LIST_KEYS } from '../ldap/membership-attributes.js';
import type { AttributeType } from '../ldap/subschema.js';
import { holdsDns } from '../ldap/value-kinds.js';
import { INTERFACE_ATTRIBUTES, INTERFACE_KINDS } from './conventions.js';
import type { AttributeCatalog } from './attribute-catalog.js';

type ListSetting =
  | 'single'
  | 'personFields'
  | 'textAttributes'
  | 'binary'
  | 'text'
  | 'memberAttributes'
  | 'memberOfAttributes';

export function listedAttributes(
  settings: Settings['schema'],
  catalog: AttributeCatalog,
  computed: ReadonlySet<AttributeType>,
): Record<ListSetting, AttributeType[]> {
  const listed = (key: ListSetting, problemWith: (type: AttributeType) => string | false): AttributeType[] =>
    (settings[key] ?? []).map((name) => {
      const type = catalog.attributeInSetting(name, `schema.${key}`);
      const reason = problemWith(type);
      if (reason) throw new SetupError(`schema.${key} names ${quote(name)}, which ${reason}. Remove it.`);
      return type;
    });
  const hasNoField = (type: AttributeType): string | false =>
    computed.has(type) && 'the server computes on request, so only attribute(name:) reaches it';
  const alwaysLists = catalog.attributes(['objectClass', 'member', 'memberOf', 'directReports']);
  const neverBytes = catalog.attributes(
    ['objectClass', ...Object.values(INTERFACE_ATTRIBUTES).flat()].filter(
      (name) => INTERFACE_KINDS[name] !== 'binary',
    ),
  );
  const cannotRecordMembership = (type: AttributeType): string | false =>
    hasNoField(type) ||
    (MEMBER_LIST_KEYS.includes(type.key) && 'is a built-in member list') ||
    (!holdsDns(type.kind) && 'does not hold DNs') ||
    (type.subtypes.length > 0 &&
      `has subtypes, such as ${type.subtypes[0]?.name}, that a search would match too`);

  return {
    memberAttributes: listed('memberAttributes', cannotRecordMembership),
    memberOfAttributes: listed(
      'memberOfAttributes',
      (type) =>
        cannotRecordMembership(type) ||
        (settings.memberAttributes.some((name) => catalog.subschema.attribute(name) === type) &&
          'is in schema.memberAttributes too'),
    ),
    single: listed(
      'single',
      (type) => hasNoField(type) || (alwaysLists.includes(type) && 'is always a list'),
    ),
    personFields: listed('personFields', hasNoField),
    textAttributes: listed(
      'textAttributes',
      (type) =>
        hasNoField(type) || (type.kind !== 'string' && type.kind !== 'postalAddress' && 'does not hold text'),
    ),
    binary: listed('binary', (type) => neverBytes.includes(type) && 'has the same field on every server'),
    text: listed(
      'text',
      (type) =>
        hasNoField(type) ||
        (type.kind !== 'binary' && 'is not served as Base64') ||
        (catalog.attributes(settings.binary).includes(type) && 'is in schema.binary too') ||
        (type.name in INTERFACE_KINDS && 'has the same field on every server'),
    ),
  };
}
