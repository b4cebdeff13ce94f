import type { GraphQLField } from 'graphql';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { Graph } from '../graph/graph.js';
import { Entry } from '../ldap/entry.js';
import { AttributeIndexCache } from '../ldap/layout.js';
import type { ResolverContext, RequestContext } from './context.js';

type GraphResolver<Parent, Args, Result> = (
  graph: Graph,
  parent: Parent,
  args: Args,
  request: RequestContext,
) => MaybePromise<Result>;

/**
 * Makes a resolver whose results are charged to the entry budget. Once that is spent, it returns null and does no work.
 * It does not throw, because a hundred thousand errors cost more than the query: the whole response is replaced by one
 * error at the end.
 */
export function resolver<Parent, Args, Result>(
  work: GraphResolver<Parent, Args, Result>,
): (parent: Parent, args: Args, context: ResolverContext) => MaybePromise<Result | null> {
  return (parent, args, { dirgraph: request }) => {
    if (request.entryBudget < 0) return null;
    const result = work(request.graph, parent, args, request);
    return result instanceof Promise ? chargeBudgetAsync(request, result) : chargeBudget(request, result);
  };
}

function chargeBudgetAsync<Result>(request: RequestContext, result: Promise<Result>): Promise<Result | null> {
  return result.then((settled) => chargeBudget(request, settled));
}

export function chargeBudget<Result>(request: RequestContext, result: Result): Result | null {
  request.entryBudget -= costOf(result);
  return request.entryBudget < 0 ? null : result;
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
