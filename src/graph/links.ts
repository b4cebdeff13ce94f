/** Follows links: forward, backward, up the tree and along the chain of managers. */

import { andThen, mapAll, type MaybePromise, recover } from '../common/maybe-promise.js';
import { SearchTooLarge } from '../directory/search-too-large.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { DirgraphError, hasCode, quote } from '../common/errors.js';
import { and, equal, or } from '../ldap/filter.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { Link } from '../model/links.js';
import type { Model } from '../model/model.js';
import type { Graph } from './graph.js';
import { searchStream } from './paging/result-source.js';
import { byName, byNameInSlices } from './paging/order.js';
import { resolveSearchBases } from './search-bases.js';
import { memoizePerRequest } from './memoize.js';
import { whileAsync } from '../common/while-async.js';
import { breadthFirst, deferred, type Stream } from './stream.js';
import { primaryValue, dnsIn, memoizeSingleDn, singleDn } from './values.js';

/** The targets of all of a link's values, in stored order. */
export function follow(graph: Graph, entry: Entry, link: Link): MaybePromise<Entry[]> {
  return memoizePerRequest(graph, `follow ${link.attribute.key} ${link.to}`, entry.dn.key, () =>
    andThen(graph.values(entry, link.attribute), (values) => loadTargets(graph, entry, link, values)),
  );
}

/** The target of a link's primary value. */
export function followOne(graph: Graph, entry: Entry, link: Link): MaybePromise<Entry | null> {
  const dn = link.by ? undefined : singleDn(graph, entry, link.attribute);
  if (!dn) return followPrimaryValue(graph, entry, link);
  const target = loadTarget(graph, entry, link, dn);
  // PERF: entries that link to one target share that target's `Dn` object.
  if (target instanceof Entry && target.dn !== dn && target.dn.equals(dn))
    memoizeSingleDn(entry, link.attribute.key, target.dn);
  return target;
}

function loadTarget(graph: Graph, entry: Entry, link: Link, dn: Dn): MaybePromise<Entry | null> {
  const target = graph.entry(dn);
  if (target instanceof Promise) return awaitTarget(graph, entry, link, target);
  return isValidTarget(graph, entry, link, target) ? target : null;
}

/**
 * PERF: separate from `loadTarget`, because V8 allocates a closure's context on every call of its enclosing function.
 */
function awaitTarget(
  graph: Graph,
  entry: Entry,
  link: Link,
  pending: Promise<Entry | null>,
): Promise<Entry | null> {
  return pending.then((target) => (isValidTarget(graph, entry, link, target) ? target : null));
}

function followPrimaryValue(graph: Graph, entry: Entry, link: Link): MaybePromise<Entry | null> {
  return andThen(graph.values(entry, link.attribute), (values) => {
    const primary = primaryValue(entry, link.attribute, values, graph.model.subschema);
    if (primary === undefined) return null;
    if (link.by) {
      return andThen(graph.findByValues(link.by, [primary], link.to), (targets) =>
        onlyOne(targets, () => `the ${link.attribute.name} of ${quote(entry.dn.text)}`),
      );
    }
    const dn = dnsIn(graph, entry, link.attribute, values.length === 1 ? values : [primary])[0];
    return dn ? loadTarget(graph, entry, link, dn) : null;
  });
}

function loadTargets(
  graph: Graph,
  entry: Entry,
  link: Link,
  values: readonly Value[],
): MaybePromise<Entry[]> {
  if (values.length === 0) return [];
  if (link.by) return andThen(graph.findByValues(link.by, values, link.to), (targets) => [...targets]);
  return andThen(graph.entries(dnsIn(graph, entry, link.attribute, values)), (targets) =>
    targets.filter((target) => isValidTarget(graph, entry, link, target)),
  );
}

/** Whether the target exists and has the link's type. Warns if it has another type. */
function isValidTarget(graph: Graph, entry: Entry, link: Link, target: Entry | null): target is Entry {
  if (target === null) return false;
  if (graph.model.classes.is(target, link.to)) return true;
  const message = `${link.attribute.name} leads to ${quote(target.dn.text)}, which is not of type ${graph.model.classes.publicName(link.to)}, so it is left out.`;
  graph.warn({ code: 'UNEXPECTED_TYPE', message, dn: entry.dn.text });
  return false;
}

/** The values that a link to this entry would hold: its DN, or its values of the `by` attributes. */
function loadLinkValues(graph: Graph, entry: Entry, { by }: Link): MaybePromise<Value[]> {
  if (!by) return [entry.dn.wire];
  return andThen(
    mapAll(by, (type) => graph.values(entry, type)),
    (lists) => lists.flat(),
  );
}

/** The entries of a type that link to this entry, sorted by name. */
export function followBack(
  graph: Graph,
  entry: Entry,
  link: Link,
  typeName: string,
): MaybePromise<readonly Entry[]> {
  return memoizePerRequest(graph, graph.model.valueLookup(link.attribute, typeName), entry.dn.key, () =>
    andThen(loadLinkValues(graph, entry, link), (names) =>
      andThen(graph.findByValues([link.attribute], names, typeName), (found) =>
        byNameInSlices(graph.task, found),
      ),
    ),
  );
}

/**
 * `followBack` for a connection. If the whole list exceeds the server's size limit or ours, it falls back to searches with
 * small limits, so that the first page still succeeds.
 */
export function streamLinkingEntries(graph: Graph, entry: Entry, link: Link, typeName: string): Stream {
  const searchInstead = (error: unknown): MaybePromise<Stream> => {
    if (!hasCode(error, 'SIZE_LIMIT_EXCEEDED') && !(error instanceof SearchTooLarge)) throw error;
    return andThen(loadLinkValues(graph, entry, link), (names) => {
      const linksToEntry = or(names.map((name) => equal(link.attribute.name, name)));
      const filter = and([graph.model.classes.filterFor(typeName), linksToEntry]);
      return searchStream(graph, { searchBases: resolveSearchBases(graph.model), filter });
    });
  };
  return deferred(() =>
    recover<Stream | readonly Entry[]>(() => followBack(graph, entry, link, typeName), searchInstead),
  );
}

/** The link for an attribute name that a caller gave. Throws if the attribute is not a link. */
export function linkNamed(model: Model, name: string): Link {
  const attribute = model.catalog.attributeInQuery(name);
  const link = model.links.get(attribute);
  if (link) return link;
  throw new DirgraphError(
    'BAD_USER_INPUT',
    `${quote(name)} does not hold DNs, so it is not a link. Read it with attribute(name:), or make it one in schema.links.`,
  );
}

/** The link of `manager`. Undefined if the server lacks that attribute or it is hidden. */
export function managerLink(model: Model): Link | undefined {
  const attribute = model.catalog.attribute('manager');
  return attribute && model.links.get(attribute);
}

/** The one entry of a type that has a value. Null if there is none; throws AMBIGUOUS if there are several. */
export function findUnique(
  graph: Graph,
  attributes: readonly AttributeType[],
  value: Value,
  typeName: string,
): MaybePromise<Entry | null> {
  const hasNul = (each: Value): boolean => typeof each === 'string' && each.includes('\0');
  // 389 DS and Samba read text only up to a NUL, and would match "ada" when asked for "ada\0x".
  const isTrueMatch = (entry: Entry): boolean =>
    !hasNul(value) || attributes.some((type) => entry.values(type.key).some(hasNul));
  return andThen(graph.findByValues(attributes, [value], typeName), (found) =>
    onlyOne(
      found.filter(isTrueMatch),
      () => `${attributes.map((type) => type.name).join(' or ')} ${quote(value.toString())}`,
    ),
  );
}

/** The error names three of the matches, which is not worth sorting a whole directory for. */
const MAX_SORTED_FOR_ERROR = 1000;

function onlyOne(entries: readonly Entry[], what: () => string): Entry | null {
  if (entries.length <= 1) return entries[0] ?? null;
  const some = byName(entries.slice(0, MAX_SORTED_FOR_ERROR))
    .slice(0, 3)
    .map((entry) => quote(entry.dn.text));
  throw new DirgraphError(
    'AMBIGUOUS',
    `${entries.length} entries match ${what()}: ${some.join(', ')}${entries.length > 3 ? ' and more' : ''}. Ask by DN, or search to get them all.`,
  );
}

export function loadParent(graph: Graph, entry: Entry): MaybePromise<Entry | null> {
  const { parent } = entry.dn;
  return parent && memoizePerRequest(graph, 'entry', parent.key, () => graph.entry(parent));
}

/** An entry's ancestors, nearest first, stopping before the first that is missing or hidden. */
export function loadAncestors(graph: Graph, entry: Entry): MaybePromise<Entry[]> {
  const dns: Dn[] = [];
  for (let dn = entry.dn.parent; dn && dn.key !== ''; dn = dn.parent) dns.push(dn);
  return andThen(graph.entries(dns), (ancestors) => {
    const gap = ancestors.indexOf(null);
    return ancestors.slice(0, gap === -1 ? undefined : gap).filter((ancestor) => ancestor !== null);
  });
}

/** A person's chain of managers, nearest first. It stops before it would repeat anyone. */
export function loadManagers(graph: Graph, person: Entry): MaybePromise<Entry[]> {
  const link = managerLink(graph.model);
  if (!link) return [];
  const seen = new Set([person.dn.key]);
  const chain: Entry[] = [];
  const loadNextLevel = (): MaybePromise<boolean> =>
    andThen(followOne(graph, chain.at(-1) ?? person, link), (manager) => {
      if (!manager || seen.has(manager.dn.key)) return false;
      seen.add(manager.dn.key);
      chain.push(manager);
      return true;
    });
  return memoizePerRequest(graph, 'managers', person.dn.key, () =>
    andThen(whileAsync(loadNextLevel), () => chain),
  );
}

export function loadDirectReports(graph: Graph, person: Entry): MaybePromise<readonly Entry[]> {
  const link = managerLink(graph.model);
  return link ? followBack(graph, person, link, 'Person') : [];
}

/**
 * A person's reports, breadth first if `nested`. Nobody is repeated, and a cycle never yields the person themselves.
 */
export function streamReports(graph: Graph, person: Entry, nested: boolean): Stream {
  const link = managerLink(graph.model);
  const direct = (manager: Entry): Stream[] =>
    link ? [streamLinkingEntries(graph, manager, link, 'Person')] : [];
  return breadthFirst(person, { childrenOf: direct, shouldDescend: nested ? () => true : undefined });
}
