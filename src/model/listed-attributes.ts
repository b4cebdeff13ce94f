/** The `schema` settings that list attributes. Listing an attribute where it can have no effect is a start-up error. */

import type { Settings } from '../config/settings.js';
import { quote, SetupError } from '../common/errors.js';
import type { AttributeType } from '../ldap/subschema.js';
import { INTERFACE_ATTRIBUTES, INTERFACE_KINDS } from './conventions.js';
import type { AttributeCatalog } from './attribute-catalog.js';

type ListSetting = 'single' | 'personFields' | 'textAttributes' | 'binary' | 'text';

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

  return {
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
