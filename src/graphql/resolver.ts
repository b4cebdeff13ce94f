import type { GraphQLField, GraphQLResolveInfo } from 'graphql';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { Graph } from '../graph/graph.js';
import { Entry } from '../ldap/entry.js';
import { AttributeIndexCache } from '../ldap/layout.js';
import type { ResolverContext, RequestContext } from './context.js';
import { FIELD_WEIGHT } from './field-scheduler.js';
import { selectionSize } from './selection-size.js';

type GraphResolver<Parent, Args, Result> = (
  graph: Graph,
  parent: Parent,
  args: Args,
  request: RequestContext,
) => MaybePromise<Result>;

/**
 * Makes a resolver that the request's `FieldScheduler` paces, and whose results are charged to the entry budget. Once
 * that is spent, it returns null and does no work. It does not throw, because a hundred thousand errors cost more than
 * the query: the whole response is replaced by one error at the end.
 */
export function resolver<Parent, Args, Result>(
  work: GraphResolver<Parent, Args, Result>,
): (
  parent: Parent,
  args: Args,
  context: ResolverContext,
  info?: GraphQLResolveInfo,
) => MaybePromise<Result | null> {
  function start(
    parent: Parent,
    args: Args,
    request: RequestContext,
    info?: GraphQLResolveInfo,
  ): MaybePromise<Result | null> {
    let result: MaybePromise<Result>;
    try {
      result = work(request.graph, parent, args, request);
    } catch (error) {
      request.scheduler.countFailure();
      throw error;
    }
    return result instanceof Promise ? deliverAsync(request, result, info) : deliver(request, result, info);
  }
  // PERF: a function of its own, so that a field that starts at once allocates no closure.
  const startLater: typeof start = (parent, args, request, info) =>
    request.scheduler.startLater(() => start(parent, args, request, info));

  return (parent, args, { dirgraph: request }, info) => {
    if (request.entryBudget < 0) return null;
    return request.scheduler.mayStart()
      ? start(parent, args, request, info)
      : startLater(parent, args, request, info);
  };
}

function deliverAsync<Result>(
  request: RequestContext,
  result: Promise<Result>,
  info: GraphQLResolveInfo | undefined,
): Promise<Result | null> {
  return request.scheduler.reserve(FIELD_WEIGHT, result, (settled) => deliver(request, settled, info));
}

/** Charges a field's result to the entry budget, and hands it to the executor when the scheduler allows. */
export function deliver<Result>(
  request: RequestContext,
  result: Result,
  info: GraphQLResolveInfo | undefined,
): MaybePromise<Result | null> {
  const cost = costOf(result);
  if (!spend(request, cost)) return null;
  if (cost === 0) return result;
  if (info && Array.isArray(result) && result.length >= MIN_MEASURED_LENGTH)
    return deliverList(request, result, info, cost) as MaybePromise<Result | null>;
  return request.scheduler.mayDeliver(cost) ? result : request.scheduler.deliverLater(result);
}

/** A shorter list is quick to complete, whatever is selected of it. */
const MIN_MEASURED_LENGTH = 32;
/** Completing this many fields takes about as much time and memory as one entry. */
const FIELDS_PER_ENTRY = 5;
/** An executor completes a list without yielding, so one with more fields than this is handed over in groups. */
const MAX_FIELDS_AT_ONCE = 50_000;
const FIELDS_PER_GROUP = 2000;

/** Paces a list by the fields that are selected of it. It does not charge the entry budget. */
export function deliverList<Item>(
  request: RequestContext,
  items: readonly Item[],
  info: GraphQLResolveInfo,
  cost = 0,
): MaybePromise<readonly Item[] | null> {
  const { scheduler } = request;
  const fieldsPerItem = selectionSize(info);
  const fields = items.length * fieldsPerItem;
  const isReady = scheduler.mayDeliver(Math.max(cost, fields / FIELDS_PER_ENTRY));
  // The cast is safe: wherever GraphQL takes a list of values, it takes a list of promises of them.
  if (fields > MAX_FIELDS_AT_ONCE)
    return scheduler.deliverInGroups(items, Math.ceil(FIELDS_PER_GROUP / fieldsPerItem)) as Item[];
  return isReady ? items : scheduler.deliverLater(items);
}

/** Charges a result to the entry budget. Null if that is spent. */
export function chargeBudget<Result>(request: RequestContext, result: Result): Result | null {
  return spend(request, costOf(result)) ? result : null;
}

function spend(request: RequestContext, cost: number): boolean {
  if ((request.entryBudget -= cost) >= 0) return true;
  request.fail();
  return false;
}

const VALUES_PER_ENTRY = 20;
const CHARACTERS_PER_ENTRY = 2048;

/**
 * PERF: marks a field whose result is one text value exactly as stored, as most are. The executor may then copy the
 * value out of the entry, to which the access rules were already applied, instead of calling the resolver.
 */
export interface DirectRead {
  readonly indexCache: AttributeIndexCache;
  /** A longer value goes through the resolver, because it must be charged to the entry budget. */
  readonly maxLength: number;
}

/** The `extensions` that mark a field for a `DirectRead` of this attribute. */
export function directRead(key: string): { directRead: DirectRead } {
  return { directRead: { indexCache: new AttributeIndexCache(key), maxLength: CHARACTERS_PER_ENTRY - 1 } };
}

export function directReadOf({ extensions }: GraphQLField<unknown, unknown>): DirectRead | undefined {
  return extensions.directRead as DirectRead | undefined;
}

/** A result's cost in entries. Long lists and large values count too, or aliases of one photo could exhaust memory. */
function costOf(result: unknown): number {
  if (typeof result === 'string') return Math.floor(result.length / CHARACTERS_PER_ENTRY);
  if (result instanceof Entry) return 1;
  if (!Array.isArray(result)) return 0;
  if (result[0] instanceof Entry) return result.length;
  return result.reduce(
    (sum: number, item) => sum + costOf(item),
    Math.floor(result.length / VALUES_PER_ENTRY),
  );
}
