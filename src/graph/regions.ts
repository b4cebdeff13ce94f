import type { Dn, Scope } from '../ldap/dn.js';
import type { Model } from '../model/model.js';
import type { Region } from './listing.js';

/** The part of a search's scope that lies under the base DNs. With no base, the scope applies to each of them. */
export function regionsOf({ baseDns }: Model, base?: Dn, scope: Scope = 'sub'): Region[] {
  if (!base) return baseDns.map((each) => ({ base: each, scope }));
  if (baseDns.some((each) => base.isWithin(each))) return [{ base, scope }];
  return baseDns
    .filter((each) => each.isWithin(base, scope))
    .map((each) => ({ base: each, scope: scope === 'one' ? 'base' : 'sub' }));
}
