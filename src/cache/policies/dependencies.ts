/** How the result of a search can change with no change to the entries that enter it, leave it or are rows of it. */

import type { Dn } from '../../ldap/dn.js';
import { type FilterTerm } from '../../ldap/filter.js';
import { IN_CHAIN } from '../../ldap/matching-rules.js';
import { MEMBER_OF_KEYS } from '../../ldap/membership-attributes.js';
import type { ChangeCategory } from '../invalidation/invalidation-log.js';
import { categoryBehind } from './back-links.js';
import { isLinkType, linkKeyOf } from './link-targets.js';
import type { PolicyContext } from './policy-context.js';

/** The categories of changes to other entries that may alter these attributes. */
export function categoriesBehind(
  attributes: readonly string[],
  { subschema, dynamicGroups }: PolicyContext,
): ChangeCategory[] {
  const categories = attributes.flatMap((name) => {
    const type = subschema.attribute(name);
    const category = categoryBehind(type?.key ?? name.toLowerCase());
    return category ?? (type && isLinkType(type) && dynamicGroups?.mayBeBackLink(type) ? 'membership' : []);
  });
  return [...new Set(categories)];
}

/** What the terms of one filter, and the attributes of its rows, depend on. */
export class Dependencies {
  private readonly categories: ChangeCategory[];
  /** The loose keys of the DNs that the filter asks for as link values, as `(manager=uid=ada)` does. */
  private readonly linkKeys: string[] = [];
  /** The groups that the filter asks for in `memberOf`, where only their own changes can alter that. */
  private readonly groups: Dn[] = [];
  /** The filter tests a link in some other way, as `(manager=*)` does, so any move or delete may alter its result. */
  private testsAnyLink = false;

  constructor(
    terms: readonly FilterTerm[],
    rowAttributes: readonly string[],
    private readonly context: PolicyContext,
  ) {
    this.categories = categoriesBehind(rowAttributes, context);
    for (const term of terms) this.add(term);
  }

  /** Whether it depends on whole categories of changes, which are known only once each changed entry is. */
  get hasCategories(): boolean {
    return this.categories.length > 0;
  }

  /** The loose keys of the DNs that it depends on. Undefined if it depends on more than some DNs. */
  dnKeys(): string[] | undefined {
    if (this.hasCategories || this.testsAnyLink) return undefined;
    return [...this.linkKeys, ...this.groups.map(({ loose }) => loose.key)];
  }

  changedSince(version: number): boolean {
    const { invalidationLog } = this.context;
    const { subtrees } = invalidationLog;
    return (
      (subtrees.anySince(version) &&
        (this.testsAnyLink || this.linkKeys.some((key) => subtrees.includeSince(version, key)))) ||
      this.categories.some((category) => invalidationLog.categoryChangedSince(version, category)) ||
      this.groups.some((dn) => invalidationLog.entryChangedSince(version, dn))
    );
  }

  private add(term: FilterTerm): void {
    const { subschema, nestsMemberOf } = this.context;
    const { attribute } = term;
    if (attribute === undefined || (term.kind === 'extensible' && term.rule === IN_CHAIN)) {
      this.categories.push('membership', 'manager');
      this.testsAnyLink = true;
      return;
    }
    const type = subschema.attribute(attribute);
    for (const linkType of type ? [type, ...type.subtypes].filter(isLinkType) : []) {
      const key = term.kind === 'equal' ? linkKeyOf(linkType, term.value, subschema) : undefined;
      if (key === undefined) this.testsAnyLink = true;
      else this.linkKeys.push(key);
    }
    const isDirect = term.kind === 'equal' && !nestsMemberOf && MEMBER_OF_KEYS.includes(type?.key ?? '');
    const group = isDirect ? subschema.tryDn(term.value.toString()) : null;
    if (group) this.groups.push(group);
    else this.categories.push(...categoriesBehind([attribute], this.context));
  }
}
