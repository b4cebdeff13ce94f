import type { Settings } from '../config/settings.js';
import { allows } from '../ldap/object-classes.js';
import type { ObjectClass } from '../ldap/subschema.js';
import type { AttributeCatalog } from './attribute-catalog.js';
import { GROUP_CLASSES } from './conventions.js';

/**
 * The classes that the membership settings make groups of. `roleOccupant` makes one of `organizationalRole`, which
 * allows it. An attribute that a built-in group class allows adds none: `owner` must not turn devices into groups.
 */
export function siteGroupClasses(catalog: AttributeCatalog, settings: Settings['schema']): ObjectClass[] {
  const { subschema } = catalog;
  const builtIn = catalog.classes(GROUP_CLASSES);
  const types = subschema
    .definedAttributes(settings.memberAttributes)
    .filter((type) => !builtIn.some((objectClass) => allows(objectClass, type)));
  // The values of 389 DS's `nsRoleDN` name managed roles.
  const hasRoles = settings.memberOfAttributes.some((name) => subschema.attribute(name)?.key === 'nsroledn');
  return [
    ...subschema.objectClasses.filter(
      (each) => each.kind !== 'abstract' && types.some((type) => allows(each, type)),
    ),
    ...catalog.classes(hasRoles ? ['nsManagedRoleDefinition'] : []),
  ];
}
