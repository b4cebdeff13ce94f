/** `context.directory`: the caller's view of the directory, for an application's own resolvers. */

import { DirgraphError } from '../../common/errors.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { loadValuesByName } from '../../graph/attributes.js';
import { entryId, loadEntryById } from '../../graph/entry-id.js';
import type { Graph } from '../../graph/graph.js';
import { isInGroupWithWarnings } from '../../graph/membership/with-warnings.js';
import { Entry } from '../../ldap/entry.js';
import type { RequestContext } from '../context.js';
import { FIELD_WEIGHT } from '../field-scheduler.js';
import { listWeight } from '../inputs/list-arguments.js';
import { findByUniqueKey } from '../queries/lookup-queries.js';
import { chargeBudget } from '../resolver.js';
import type { InterfaceName } from '../type-refs.js';
import { asText } from '../types/entry-interface.js';
import { type ListRequest, loadPages } from './lists.js';
import type * as Public from './types.js';

/** What each type is found by. If several are given, the first of these decides. */
const KEYS = { Entry: ['dn', 'id'], Person: ['dn', 'username', 'id'], Group: ['dn', 'cn', 'id'] } as const;

function toInternalEntry(entry: Public.Entry): Entry {
  if (entry instanceof Entry) return entry;
  throw new TypeError('This takes an entry that context.directory gave, or the parent of a field on one.');
}

/** Past the entry budget this rejects. An extension would take null for "no such entry", and might act on that. */
async function readWithinBudget<T>(
  request: RequestContext,
  read: (graph: Graph) => MaybePromise<T>,
  weight = FIELD_WEIGHT,
): Promise<T> {
  if (request.entryBudget >= 0) {
    // Wrapped, because the scheduler gives null for a read that it has dropped.
    const done = await request.scheduler.run(weight, () =>
      andThen(read(request.graph), (result) => ({ result })),
    );
    if (!done) request.graph.task.signal?.throwIfAborted();
    chargeBudget(request, done?.result);
    if (done && request.entryBudget >= 0) return done.result;
  }
  throw new DirgraphError('LIMIT_EXCEEDED', 'The request has read more than limits.entriesPerRequest.');
}

function findEntry(
  graph: Graph,
  type: InterfaceName,
  by: Readonly<Record<string, unknown>>,
): MaybePromise<Entry | null> {
  const { subschema, classes } = graph.model;
  const key = KEYS[type].find((name) => by[name] !== undefined);
  const value = key && by[key];
  if (key === undefined || typeof value !== 'string')
    throw new TypeError(
      `${type} is found by a string in one of ${KEYS[type].join(', ')}, not by ${value === null ? 'null' : typeof value}.`,
    );
  if (key === 'id')
    return andThen(loadEntryById(graph, value), (entry) => (entry && classes.is(entry, type) ? entry : null));
  const args = key === 'dn' ? { dn: subschema.dn(value) } : { [key === 'username' ? 'uid' : key]: value };
  return findByUniqueKey(graph, type, args, 'its keys');
}

async function loadList<Item>(request: RequestContext, list: ListRequest): Promise<Public.List<Item>> {
  const pages = loadPages(request.graph, list);
  const nodes: Entry[] = [];
  let result: Omit<Public.List<Item>, 'nodes'> | undefined;
  for (;;) {
    const { value: page } = await readWithinBudget(
      request,
      () => pages.next(),
      listWeight({ first: request.graph.limits.pageSize }),
    );
    // There is always a first page, so `result` is set.
    if (!page) return { ...result, nodes } as Public.List<Item>;
    for (const entry of await readWithinBudget(request, () => page.entries)) nodes.push(entry);
    const { length } = page.entries;
    result = {
      hasNextPage: page.hasNext,
      hasPreviousPage: result?.hasPreviousPage ?? page.hasPrevious,
      startCursor: result?.startCursor ?? (length > 0 ? page.cursorAt(0) : null),
      endCursor: length > 0 ? page.cursorAt(length - 1) : (result?.endCursor ?? null),
      referrals: page.referrals,
      totalCount: () => readWithinBudget(request, () => page.total()),
    };
  }
}

/** `current` gives the context to read with. In a subscription's `subscribe`, that changes as time passes. */
export function createDirectory(current: () => RequestContext): Public.Directory {
  const { model } = current().graph;
  const find = <Result>(type: InterfaceName, by: Readonly<Record<string, unknown>>): Promise<Result | null> =>
    readWithinBudget(current(), (graph) => findEntry(graph, type, by)) as Promise<Result | null>;

  return {
    entry: (by) => find('Entry', by),
    person: (by) => find('Person', by),
    group: (by) => find('Group', by),
    people: (options = {}) => loadList(current(), { name: 'people', options }),
    groups: (options = {}) => loadList(current(), { name: 'groups', options }),
    members: async (group, options = {}) =>
      loadList(current(), { name: 'members', options, group: toInternalEntry(group) }),
    inGroup: (entry, group, { nested = true } = {}) =>
      readWithinBudget(current(), () => {
        const { dn } = group as { dn?: unknown };
        const groupDn =
          typeof dn === 'string' ? model.subschema.dn(dn) : toInternalEntry(group as Public.Group).dn;
        return isInGroupWithWarnings(current().noStaleGraph, toInternalEntry(entry), groupDn, nested);
      }),
    dn: (entry) => toInternalEntry(entry).dn.text,
    id: (entry) => entryId(model, toInternalEntry(entry)),
    values: (entry, attribute) =>
      readWithinBudget(current(), async (graph) => {
        const internal = toInternalEntry(entry);
        if (!/^username$/i.test(attribute)) return asText(await loadValuesByName(graph, internal, attribute));
        const usernames = model.attributesFor.username.map(({ key }) => internal.texts(key));
        return usernames.find((values) => values.length > 0) ?? [];
      }),
  };
}
