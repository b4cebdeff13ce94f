/** Creates callers, each with the bind identity that `auth.actAs` selects. */

import type { Settings } from '../config/settings.js';
import type { BindIdentity } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import type { Caller } from './caller.js';
import type { Account } from './accounts.js';

type ActAs = Settings['auth']['actAs'];

/** A caller who lacks the DN or password that `actAs` needs binds anonymously, never as the service account. */
export function bindIdentityFor(actAs: ActAs, dn?: Dn, password?: string): BindIdentity | undefined {
  if (actAs === 'service') return undefined;
  if (actAs === 'proxy' && dn) return { kind: 'proxy', dn: dn.wire };
  if (actAs === 'user' && dn && password) return { kind: 'user', dn: dn.wire, password };
  return { kind: 'anonymous' };
}

export function userCaller(actAs: ActAs, { dn, id, username }: Account, password?: string): Caller {
  return {
    kind: 'user',
    key: `user:${dn.key}`,
    username,
    dn,
    entryId: id,
    roles: [],
    bindIdentity: bindIdentityFor(actAs, dn, password),
  };
}

export function anonymousCaller(actAs: ActAs): Caller {
  return callerWithNoEntry(actAs, { kind: 'anonymous', key: 'anonymous' });
}

export function callerWithNoEntry(
  actAs: ActAs,
  fields: Pick<Caller, 'kind' | 'key'> & Partial<Caller>,
): Caller {
  return { username: null, roles: [], ...fields, dn: null, bindIdentity: bindIdentityFor(actAs) };
}
