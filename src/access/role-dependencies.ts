/** Says which changes are likely to alter a caller's roles or account, from the conditions in `auth.roles`. */

import type { Caller } from '../auth/caller.js';
import { fillDn } from '../auth/placeholders.js';
import { operandDnsOf, type RoleCondition } from '../config/sections/auth-grants.js';
import type { Change } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import type { Model } from '../model/model.js';

export class RoleDependencies {
  /** The DNs that conditions name. They may have placeholders. */
  private readonly namedDns: string[] = [];
  private hasNestedGroups = false;

  constructor(
    conditions: readonly RoleCondition[],
    private readonly model: Model,
  ) {
    for (const condition of conditions) this.collect(condition);
  }

  /** The caller's own entry, and the entries that conditions name. */
  dnsFor(caller: Caller): Dn[] {
    const named = this.namedDns.flatMap((text) => fillDn(text, caller, this.model.subschema) ?? []);
    return caller.dn ? [caller.dn, ...named] : named;
  }

  /** Makes a test of whether a change concerns a caller, which takes the result of `dnsFor`. */
  concernedBy(change: Change): (dns: readonly Dn[]) => boolean {
    if (change.kind === 'reset') return () => true;
    const { kind, dn, previousDn, entry } = change;
    const mayBeGroup = entry ? this.model.classes.is(entry, 'Group') : kind !== 'deleted';
    if (this.hasNestedGroups && mayBeGroup) return () => true;
    const scope = kind === 'added' || kind === 'modified' ? 'base' : 'sub';
    return (dns) => dns.some((each) => each.isWithin(dn, scope) || (previousDn && each.isWithin(previousDn)));
  }

  private collect(condition: RoleCondition): void {
    if (typeof condition === 'boolean') return;
    this.namedDns.push(...operandDnsOf(condition));
    if ('all' in condition) for (const each of condition.all) this.collect(each);
    else if ('any' in condition) for (const each of condition.any) this.collect(each);
    else if ('not' in condition) this.collect(condition.not);
    else if ('exists' in condition) this.namedDns.push(condition.exists);
    else if ('attribute' in condition && condition.dn !== undefined) this.namedDns.push(condition.dn);
    else if ('inGroup' in condition) {
      this.namedDns.push(condition.inGroup);
      this.hasNestedGroups ||= condition.nested === true;
    }
  }
}
