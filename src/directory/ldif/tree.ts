/** The entries of a dump by DN: look-ups, search scopes, aliases and referrals. */

import { ancestorKeys, isAtOrUnder } from '../../ldap/ancestry.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { equal } from '../../ldap/filter.js';
import { matcher } from '../../ldap/matching.js';
import type { Subschema } from '../../ldap/subschema.js';
import { Referral } from '../directory.js';

/** The part of the tree that a search covers. */
interface SearchScope {
  /** Candidates, in file order. Some may be out of scope, so check each with `has`. */
  readonly entries: readonly Entry[];
  has(dn: Dn): boolean;
}

export class Tree {
  /** In file order, without referrals and the entries beneath them. */
  readonly entries: readonly Entry[];
  private readonly byKey = new Map<string, Entry>();
  private readonly referrals = new Map<string, { dn: Dn; referral: Referral }>();
  /** A target is null if it is not a DN. */
  private readonly aliases = new Map<string, { dn: Dn; target: Dn | null }>();
  private children: Map<string, Entry[]> | undefined;

  constructor(all: readonly Entry[], subschema: Subschema) {
    const pointers = (objectClass: string, attribute: string): [Dn, string[]][] => {
      const key = subschema.keyOf(attribute);
      const isOne = matcher(equal('objectClass', objectClass), subschema);
      return all
        .filter((entry) => entry.has(key) && isOne(entry))
        .map((entry) => [entry.dn, entry.texts(key)]);
    };
    for (const [dn, urls] of pointers('referral', 'ref')) {
      this.referrals.set(dn.key, { dn, referral: new Referral(urls) });
    }
    for (const [dn, [target]] of pointers('alias', 'aliasedObjectName')) {
      this.aliases.set(dn.key, { dn, target: subschema.tryDn(target ?? '') });
    }
    this.entries = all.filter(({ dn }) => !this.referralAt(dn));
    for (const entry of this.entries) this.byKey.set(entry.dn.key, entry);
  }

  get(dn: Dn): Entry | undefined {
    return this.byKey.get(dn.key);
  }

  /** The referral that the DN names or lies beneath (RFC 3296, section 5). */
  referralAt(dn: Dn): Referral | undefined {
    if (this.referrals.size === 0) return undefined;
    const key = [dn.key, ...ancestorKeys(dn)].findLast((candidate) => this.referrals.has(candidate));
    return key === undefined ? undefined : this.referrals.get(key)?.referral;
  }

  referralsIn(searchScope: SearchScope): string[] {
    return [...this.referrals.values()].flatMap(({ dn, referral }) =>
      searchScope.has(dn) ? referral.urls : [],
    );
  }

  /** Where the base of a search leads, through any aliases. */
  dereferenceBase(base: Dn): Dn {
    const target = this.follow(base);
    if (target) return target;
    throw new DirgraphError(
      'DIRECTORY_ERROR',
      `The alias ${quote(base.text)} leads to a cycle of aliases, or to a target that is not a DN.`,
      {
        ldap: { code: 33, name: 'aliasProblem' },
      },
    );
  }

  /** The base need not be an entry, as dumps leave some out. */
  inScope(base: Dn, scope: Scope): SearchScope {
    const has = (dn: Dn): boolean => dn.isWithin(base, scope);
    if (scope === 'one') return { entries: this.childrenOf(base), has };
    if (scope !== 'base') return { entries: this.entries, has };
    const entry = this.get(base);
    return { entries: entry ? [entry] : [], has };
  }

  /** Like `inScope`, but each alias beneath the base is replaced by its target (RFC 4511, section 4.5.1.3). */
  inScopeThroughAliases(base: Dn, scope: Scope): SearchScope {
    if (scope === 'base' || this.aliases.size === 0) return this.inScope(base, scope);
    const targets = new Set<string>();
    const reaches = (dn: Dn): boolean =>
      dn.isWithin(base, scope) || (scope === 'one' ? targets.has(dn.key) : isAtOrUnder(dn, targets));
    const isFollowed = (dn: Dn): boolean => this.aliases.has(dn.key) && !dn.equals(base);

    // The subtree of a target may hold further aliases.
    for (let known = -1; known < targets.size;) {
      known = targets.size;
      for (const { dn } of this.aliases.values()) {
        const target = isFollowed(dn) && reaches(dn) && this.follow(dn);
        if (target && this.byKey.has(target.key)) targets.add(target.key);
      }
    }
    return { entries: this.entries, has: (dn) => reaches(dn) && !isFollowed(dn) };
  }

  /** The end of a chain of aliases. Null if the chain is a cycle, or has a target that is not a DN. */
  private follow(start: Dn): Dn | null {
    let dn: Dn | null = start;
    for (let steps = 0; dn && steps <= this.aliases.size; steps++) {
      const alias = this.aliases.get(dn.key);
      if (!alias) return dn;
      dn = alias.target;
    }
    return null;
  }

  private childrenOf(parent: Dn): readonly Entry[] {
    if (!this.children) {
      this.children = new Map();
      for (const entry of this.entries) {
        const [key = ''] = ancestorKeys(entry.dn);
        const siblings = this.children.get(key);
        if (siblings) siblings.push(entry);
        else this.children.set(key, [entry]);
      }
    }
    return this.children.get(parent.key) ?? [];
  }
}
