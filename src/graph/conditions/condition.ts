/** What a list's entries must satisfy: an LDAP filter, combined with tests that no filter can express. */

import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { ALWAYS, and, type Filter, NEVER, not, or, termsOf } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Graph } from '../graph.js';
import type { CountTest, Traversal } from './link-condition.js';

export type Condition =
  | { readonly kind: 'filter'; readonly filter: Filter }
  | { readonly kind: 'all' | 'any'; readonly conditions: readonly Condition[] }
  | { readonly kind: 'none'; readonly condition: Condition }
  /** The entry is in at least one of the groups. */
  | { readonly kind: 'memberOf'; readonly groups: readonly Dn[]; readonly nested: boolean }
  | LinkCondition
  /** A test of something that is worked out for each request, such as `signIn`. */
  | {
      readonly kind: 'computed';
      readonly test: (graph: Graph, entry: Entry) => MaybePromise<boolean>;
      /** A filter that matches every entry that passes, and perhaps others. */
      readonly candidates: Filter;
    }
  /** A test that the gateway runs because a server would get it wrong, as when the attribute has no matching rule. */
  | {
      readonly kind: 'value';
      readonly attribute: AttributeType;
      readonly accepts: (value: Value) => boolean;
      /** A filter that matches every entry with an accepted value, and perhaps others. */
      readonly candidates: Filter;
    };

/** A test of how many of the entries that are linked to an entry meet another condition. */
export interface LinkCondition {
  readonly kind: 'link';
  readonly relation: Traversal;
  /** It includes the type that a linked entry must have. */
  readonly where: Condition;
  readonly count: CountTest;
  /** A filter that matches every entry that meets the condition, and perhaps others. */
  readonly candidates: Filter;
  /** What it counts as in `limits.filterTerms`. */
  readonly terms: number;
}

export function matching(filter: Filter): Condition {
  return { kind: 'filter', filter };
}

export function allOf(conditions: readonly Condition[]): Condition {
  return combine('all', conditions);
}

export function anyOf(conditions: readonly Condition[]): Condition {
  return combine('any', conditions);
}

export function noneOf(condition: Condition): Condition {
  return condition.kind === 'filter' ? matching(not(condition.filter)) : { kind: 'none', condition };
}

/** Combines conditions with AND or OR. The plain filters among them are merged into one, which comes first. */
function combine(kind: 'all' | 'any', conditions: readonly Condition[]): Condition {
  const flat = conditions.flatMap((each) => (each.kind === kind ? each.conditions : [each]));
  const filters = flat.flatMap((each) => (each.kind === 'filter' ? [each.filter] : []));
  const filter = matching(kind === 'all' ? and(filters) : or(filters));
  const others = flat.filter((each) => each.kind !== 'filter');
  return others.length === 0 ? filter : { kind, conditions: [filter, ...others] };
}

/**
 * Approximates a condition by an LDAP filter. A `wide` one matches every entry that meets the condition, and perhaps
 * others. A `narrow` one matches only entries that meet it, and perhaps not all.
 */
export function approximateFilter(condition: Condition, side: 'wide' | 'narrow'): Filter {
  switch (condition.kind) {
    case 'filter':
      return condition.filter;
    case 'all':
      return and(condition.conditions.map((each) => approximateFilter(each, side)));
    case 'any':
      return or(condition.conditions.map((each) => approximateFilter(each, side)));
    case 'none':
      return not(approximateFilter(condition.condition, side === 'wide' ? 'narrow' : 'wide'));
    case 'memberOf':
      return side === 'wide' ? ALWAYS : NEVER;
    case 'computed':
    case 'value':
    case 'link':
      return side === 'wide' ? condition.candidates : NEVER;
  }
}

/** The conditions that must all hold for this one to. A filter among them comes first. */
export function partsOf(condition: Condition): readonly Condition[] {
  return condition.kind === 'all' ? condition.conditions : [condition];
}

type Leaf = Exclude<Condition, { kind: 'all' | 'any' | 'none' }>;

function leavesOf(condition: Condition): Leaf[] {
  if ('conditions' in condition) return condition.conditions.flatMap(leavesOf);
  return condition.kind === 'none' ? leavesOf(condition.condition) : [condition];
}

export function countTerms(condition: Condition): number {
  return leavesOf(condition).reduce((sum, leaf) => sum + termsOfLeaf(leaf), 0);
}

function termsOfLeaf(leaf: Leaf): number {
  if (leaf.kind === 'filter') return termsOf(leaf.filter).length;
  if (leaf.kind === 'memberOf') return leaf.groups.length;
  return leaf.kind === 'link' ? leaf.terms : 1;
}

export function hasLinks(condition: Condition): boolean {
  return leavesOf(condition).some((leaf) => leaf.kind === 'link');
}

export function groupsNamedIn(condition: Condition): Dn[] {
  return leavesOf(condition).flatMap((leaf) => {
    if (leaf.kind === 'link') return groupsNamedIn(leaf.where);
    return leaf.kind === 'memberOf' ? leaf.groups : [];
  });
}
