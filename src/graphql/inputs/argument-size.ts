import type { Graph } from '../../graph/graph.js';
import { Dn } from '../../ldap/dn.js';
import { checkTerms } from './list-arguments.js';

/**
 * Refuses a list's arguments if they plainly have too many terms, without parsing or converting them. The exact count
 * follows once they are a condition. That can be lower, as terms that match nothing are dropped, so some slack is left.
 */
export function checkArgumentSize(
  graph: Pick<Graph, 'limits'>,
  { where, filter }: { readonly where?: unknown; readonly filter?: string | null | undefined },
): void {
  const max = 2 * graph.limits.filterTerms;
  const terms = countOperands(where, max) + (filter && filter.length > max ? countFilterTerms(filter) : 0);
  if (terms > max) checkTerms(graph, terms);
}

/** The values in `where`, at any depth. A list that is longer than `max` is not looked into. */
function countOperands(value: unknown, max: number): number {
  if (value === null || value === undefined) return 0;
  if (typeof value !== 'object' || value instanceof Dn) return 1;
  if (Array.isArray(value) && value.length > max) return value.length;
  let count = 0;
  // `nested: false` and the like say how to match, and are no terms.
  for (const member of Object.values(value))
    if (typeof member !== 'boolean') count += countOperands(member, max);
  return count;
}

/** A value cannot hold a bare `)` (RFC 4515, section 3), so each one that does not follow another ends a term. */
function countFilterTerms(filter: string): number {
  let count = 0;
  for (let at = filter.indexOf(')'); at !== -1; at = filter.indexOf(')', at + 1))
    if (filter[at - 1] !== ')' && filter.charCodeAt(at - 1) > 0x20) count++;
  return count;
}
