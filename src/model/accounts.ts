/** What makes an entry an account: its username, and whether an administrator has disabled it. */

import { equal, type Filter, mapTerms, NEVER, or } from '../ldap/filter.js';
import { BITWISE_AND } from '../ldap/matching-rules.js';
import type { AttributeType, Subschema } from '../ldap/subschema.js';
import type { ClassUse } from './classes.js';
import type { Vocabulary } from './vocabulary.js';

const DISABLED = or([
  // ADS_UF_ACCOUNTDISABLE (MS-ADTS, section 2.2.16)
  { kind: 'extensible', attribute: 'userAccountControl', rule: BITWISE_AND, dnAttributes: false, value: '2' },
  equal('nsAccountLock', 'TRUE'),
  // The password policy's permanent lock. Any other time is a lock-out that ends by itself.
  equal('pwdAccountLockedTime', '000001010000Z'),
]);

/** Matches disabled accounts, in those ways that the server's schema has attributes for. */
export function disabledFilter(subschema: Subschema): Filter {
  return mapTerms(DISABLED, (term) => (subschema.attribute(term.attribute ?? '') ? term : NEVER));
}

/** The attributes that hold a username, the preferred one first. */
export function usernameAttributes(vocabulary: Vocabulary, use: ClassUse): AttributeType[] {
  const inUse = new Set(
    Object.entries(use)
      .flat(2)
      .map((name) => name.toLowerCase()),
  );
  // Active Directory does not index `uid`: where nothing uses it, searching it would only read every account.
  const windowsOnly =
    vocabulary.subschema.attribute('sAMAccountName') !== undefined &&
    inUse.has('user') &&
    !inUse.has('inetorgperson') &&
    !inUse.has('posixaccount');
  return vocabulary.attributes(windowsOnly ? ['sAMAccountName'] : ['uid', 'sAMAccountName']);
}
