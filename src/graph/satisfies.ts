import { after, type MaybePromise } from '../directory/maybe-promise.js';
import { DN_ONLY } from '../directory/selection.js';
import type { Entry } from '../ldap/entry.js';
import { ALWAYS, type Filter, termsOf } from '../ldap/filter.js';
import { matcher } from '../ldap/matching.js';
import type { Graph } from './graph.js';

export type Test = (entry: Entry) => MaybePromise<boolean>;

const BITWISE_RULES = ['1.2.840.113556.1.4.803', '1.2.840.113556.1.4.804'];

/** Tests entries that are in hand against a filter: here, unless only the server knows what the filter means. */
export function satisfies(graph: Graph, filter: Filter): Test {
  if (filter === ALWAYS) return () => true;
  const { subschema, vocabulary } = graph.model;
  const terms = termsOf(filter);
  const needsServer = terms.some(
    (term) =>
      term.kind === 'approx' ||
      (term.kind === 'extensible' &&
        (term.attribute === undefined || !BITWISE_RULES.includes(term.rule ?? ''))),
  );
  if (needsServer) {
    return (entry) =>
      after(
        graph.search({ base: entry.dn, scope: 'base', filter, selection: DN_ONLY, limit: 1, scan: true }),
        (found) => found.entries.length > 0,
      );
  }
  const matches = matcher(filter, subschema);
  const needed = vocabulary
    .attributes(terms.flatMap((term) => term.attribute ?? []))
    .flatMap((type) => [type, ...type.subtypes])
    .filter((type) => !vocabulary.hidden.has(type));
  return (entry) => after(graph.widen(entry, needed), matches);
}
