import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { DN_ONLY } from '../../directory/attribute-list.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS, type Filter, type FilterTerm, termsOf } from '../../ldap/filter.js';
import { BITWISE_RULES } from '../../ldap/matching-rules.js';
import { matcher } from '../../ldap/matching.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { Graph } from '../graph.js';
import { memoizePerModel } from '../memoize.js';
import { ValueTest } from '../stream.js';

export type EntryPredicate = (entry: Entry) => MaybePromise<boolean>;

/**
 * Makes a test of loaded entries against a filter. It runs in the gateway, unless only the server can evaluate a term.
 */
export function entryMatcher(graph: Graph, filter: Filter): EntryPredicate {
  if (filter === ALWAYS) return () => true;
  const { subschema } = graph.model;
  const terms = termsOf(filter);
  if (terms.some((term) => needsServer(graph.model, term))) {
    return (entry) =>
      andThen(
        graph.search({ base: entry.dn, scope: 'base', filter, attributeList: DN_ONLY, limit: 1, scan: true }),
        (found) => found.entries.length > 0,
      );
  }
  const matches = matcher(filter, subschema);
  const needed = attributesComparedBy(graph.model, terms);
  return (entry) => andThen(graph.withAttributes(entry, needed), matches);
}

const valueTests = memoizePerModel(() => new WeakMap<Filter, ValueTest | null>());

/** The filter as a test that needs no further read. Null if it needs the server, or more than the main attribute list. */
export function valueTestFor(model: Model, filter: Filter): ValueTest | null {
  let test = valueTests(model).get(filter);
  if (test === undefined) {
    const { attributeLists, subschema } = model;
    const terms = termsOf(filter);
    const needed = attributesComparedBy(model, terms);
    const isLocal =
      !terms.some((term) => needsServer(model, term)) &&
      needed.every((type) => attributeLists.for(type) === attributeLists.main);
    valueTests(model).set(
      filter,
      (test = isLocal ? new ValueTest(matcher(filter, subschema), needed) : null),
    );
  }
  return test;
}

function attributesComparedBy({ catalog }: Model, terms: readonly FilterTerm[]): AttributeType[] {
  return catalog
    .attributes(terms.flatMap((term) => term.attribute ?? []))
    .flatMap((type) => [type, ...type.subtypes])
    .filter((type) => !catalog.hidden.has(type));
}

/** Only the server can evaluate approximate matches, its own matching rules, and computed attributes such as `aNR`. */
function needsServer({ serverInfo, catalog }: Model, term: FilterTerm): boolean {
  if (term.kind === 'approx' || term.attribute === undefined) return true;
  if (term.kind === 'extensible' && !BITWISE_RULES.has(term.rule ?? '')) return true;
  const type = catalog.attribute(term.attribute);
  return type !== undefined && catalog.attributes(serverInfo.vendor.computedAttributes).includes(type);
}
