/** The entries of a dump by DN: look-ups, search scopes, aliases and referrals. */

import { ancestorKeys, isAtOrUnder } from '../../ldap/ancestry.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { equal } from '../../ldap/filter.js';
import { matcher } from '../../ldap/matching.js';
import type { Subschema } from '../../ldap/subschema.js';
import { Referral } from '../directory.js';
import { Hierarchy } from './hierarchy.js';

/** The part of the tree that a search covers. */
interface SearchScope {
  /** At least as many as the entries in scope. */
  readonly size: number;
  /** Candidates, in order of id. Some may be out of scope, so check each with `has`. */
  entries(): Iterable<Entry>;
  has(dn: Dn): boolean;
}

/** A scope with more than this share of all entries is not listed. A scan of everything can stop at its limit. */
const MAX_LISTED_SHARE = 1 / 16;

/**
 * Each entry has an id, which it keeps when it is modified or moved. Ids ascend in file order, and then in the order
 * of adding. Referrals, and the entries beneath them, have none.
 */
export class Tree {
  private readonly byId = new Map<number, Entry>();
  private readonly idByKey = new Map<string, number>();
  private readonly hierarchy = new Hierarchy((key) => this.idByKey.has(key));
  private readonly referrals = new Map<string, { dn: Dn; referral: Referral }>();
  /** A target is null if it is not a DN. */
  private readonly aliases = new Map<string, { dn: Dn; target: Dn | null }>();
  private readonly urlsOf: (entry: Entry) => string[] | undefined;
  private readonly aliasTargetsOf: (entry: Entry) => string[] | undefined;
  private nextId = 0;

  constructor(
    all: readonly Entry[],
    private readonly subschema: Subschema,
  ) {
    this.urlsOf = pointerReader('referral', 'ref', subschema);
    this.aliasTargetsOf = pointerReader('alias', 'aliasedObjectName', subschema);
    for (const entry of all) this.recordReferral(entry);
    for (const entry of all) if (!this.referralAt(entry.dn)) this.replace(undefined, entry);
  }

  /** Every entry by its id, in ascending order. */
  get entries(): ReadonlyMap<number, Entry> {
    return this.byId;
  }

  get(dn: Dn): Entry | undefined {
    return this.byId.get(this.idByKey.get(dn.key) ?? -1);
  }

  /** Adds, replaces, moves or removes one entry, and returns its id. A new referral is recorded only as that. */
  replace(before: Entry | undefined, after: Entry | undefined): number {
    const id = (before && this.idByKey.get(before.dn.key)) ?? this.nextId++;
    const stored = after && !this.recordReferral(after) ? after : undefined;
    const keepsKey = before?.dn.key === stored?.dn.key;
    if (before) this.aliases.delete(before.dn.key);
    if (before && !keepsKey) {
      this.idByKey.delete(before.dn.key);
      this.hierarchy.remove(before.dn);
    }
    if (!stored) {
      this.byId.delete(id);
      return id;
    }
    const { dn } = stored;
    this.byId.set(id, stored);
    if (!keepsKey) {
      this.idByKey.set(dn.key, id);
      this.hierarchy.add(dn);
    }
    const targets = this.aliasTargetsOf(stored);
    if (targets) this.aliases.set(dn.key, { dn, target: this.subschema.tryDn(targets[0] ?? '') });
    return id;
  }

  /** The entry at this DN and all beneath it, in order of id. */
  subtree(dn: Dn): Entry[] {
    return this.entriesAt(this.hierarchy.subtreeKeys(dn));
  }

  countChildren(dn: Dn): number {
    return this.hierarchy.childKeys(dn).size;
  }

  hasReferralUnder(top: Dn): boolean {
    return [...this.referrals.values()].some(({ dn }) => dn.isWithin(top));
  }

  isAlias(dn: Dn): boolean {
    return this.aliases.has(dn.key);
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
    if (scope === 'base') return { size: 1, entries: () => this.entriesAt([base.key]), has };
    const size = scope === 'one' ? this.countChildren(base) : this.hierarchy.countDescendants(base) + 1;
    const entries = (): Iterable<Entry> => {
      if (size > this.byId.size * MAX_LISTED_SHARE) return this.byId.values();
      return scope === 'one' ? this.entriesAt(this.hierarchy.childKeys(base)) : this.subtree(base);
    };
    return { size, entries, has };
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
        if (target && this.idByKey.has(target.key)) targets.add(target.key);
      }
    }
    const has = (dn: Dn): boolean => reaches(dn) && !isFollowed(dn);
    return { size: this.byId.size, entries: () => this.byId.values(), has };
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

  private entriesAt(keys: Iterable<string>): Entry[] {
    return [...keys]
      .flatMap((key) => this.idByKey.get(key) ?? [])
      .sort((a, b) => a - b)
      .flatMap((id) => this.byId.get(id) ?? []);
  }

  /** Returns whether the entry is a referral. */
  private recordReferral(entry: Entry): boolean {
    const urls = this.urlsOf(entry);
    if (urls) this.referrals.set(entry.dn.key, { dn: entry.dn, referral: new Referral(urls) });
    return urls !== undefined;
  }
}

/** Returns a function that gives an entry's values of `attribute`, if it has any and is of this class. */
function pointerReader(
  objectClass: string,
  attribute: string,
  subschema: Subschema,
): (entry: Entry) => string[] | undefined {
  const key = subschema.keyOf(attribute);
  const hasClass = matcher(equal('objectClass', objectClass), subschema);
  return (entry) => (entry.has(key) && hasClass(entry) ? entry.texts(key) : undefined);
}
