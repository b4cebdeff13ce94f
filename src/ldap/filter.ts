/** Search filters as trees (RFC 4511, section 4.5.1.7). Nothing builds one by joining strings. */

import type { Value } from './entry.js';

export type Filter =
  | { readonly kind: 'and' | 'or'; readonly filters: readonly Filter[] }
  | { readonly kind: 'not'; readonly filter: Filter }
  | FilterTerm;

/** A string asserted on a binary attribute stands for its UTF-8 bytes. */
export type FilterTerm =
  | { readonly kind: 'equal' | 'approx' | 'gte' | 'lte'; readonly attribute: string; readonly value: Value }
  | { readonly kind: 'present'; readonly attribute: string }
  | {
      readonly kind: 'substrings';
      readonly attribute: string;
      readonly initial?: Value;
      readonly any: readonly Value[];
      readonly final?: Value;
    }
  | {
      readonly kind: 'extensible';
      readonly attribute?: string;
      readonly rule?: string;
      readonly dnAttributes: boolean;
      readonly value: Value;
    };

/** `(&)` and `(|)` of RFC 4526. The constructors return these very objects, so compare with `===`. */
export const ALWAYS: Filter = Object.freeze({ kind: 'and', filters: [] });
export const NEVER: Filter = Object.freeze({ kind: 'or', filters: [] });

export function and(filters: readonly Filter[]): Filter {
  return combine('and', filters);
}

export function or(filters: readonly Filter[]): Filter {
  return combine('or', filters);
}

export function not(filter: Filter): Filter {
  if (filter === ALWAYS) return NEVER;
  return filter === NEVER ? ALWAYS : { kind: 'not', filter };
}

export function equal(attribute: string, value: Value): Filter {
  return { kind: 'equal', attribute, value };
}

export function present(attribute: string): Filter {
  return { kind: 'present', attribute };
}

/** The leaves, from left to right. */
export function termsOf(filter: Filter): FilterTerm[] {
  if ('filters' in filter) return filter.filters.flatMap(termsOf);
  return filter.kind === 'not' ? termsOf(filter.filter) : [filter];
}

/** The filter with each leaf replaced. `negated`: the leaf lies beneath an odd number of NOTs. */
export function mapTerms(filter: Filter, map: (term: FilterTerm, negated: boolean) => Filter): Filter {
  const visit = (node: Filter, negated: boolean): Filter => {
    if (node.kind === 'not') return not(visit(node.filter, !negated));
    if (!('filters' in node)) return map(node, negated);
    const parts = node.filters.map((part) => visit(part, negated));
    return combine(node.kind, parts);
  };
  return visit(filter, false);
}

/** Folds the constants away, as Active Directory and 389 DS do not know them. */
function combine(kind: 'and' | 'or', parts: readonly Filter[]): Filter {
  const [neutral, decisive] = kind === 'and' ? [ALWAYS, NEVER] : [NEVER, ALWAYS];
  const filters: Filter[] = [];
  for (const part of parts) {
    if (part === decisive) return decisive;
    if (part.kind !== kind) filters.push(part);
    else for (const inner of part.filters) filters.push(inner);
  }
  return filters.length > 1 ? { kind, filters } : (filters[0] ?? neutral);
}
