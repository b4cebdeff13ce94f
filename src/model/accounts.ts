/** Which subtrees hold no real accounts, and which attributes hold usernames. */

import type { Dn } from '../ldap/dn.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { ClassesInUse } from './classes.js';
import type { AttributeCatalog } from './attribute-catalog.js';

/** FreeIPA repeats every user and group under `cn=compat`, for old clients. The copies are not accounts. */
export function compatTrees(baseDns: readonly Dn[]): Dn[] {
  return baseDns.map((base) => base.child([{ attribute: 'cn', value: 'compat' }]));
}

/** The attributes that hold a username, the preferred one first. */
export function usernameAttributes(catalog: AttributeCatalog, classesInUse: ClassesInUse): AttributeType[] {
  const inUse = new Set(
    Object.entries(classesInUse)
      .flat(2)
      .map((name) => name.toLowerCase()),
  );
  // Active Directory does not index `uid`. If no class in use has it, a search on it would scan every account in vain.
  const windowsOnly =
    catalog.subschema.attribute('sAMAccountName') !== undefined &&
    inUse.has('user') &&
    !inUse.has('inetorgperson') &&
    !inUse.has('posixaccount');
  return catalog.attributes(windowsOnly ? ['sAMAccountName'] : ['uid', 'sAMAccountName']);
}
