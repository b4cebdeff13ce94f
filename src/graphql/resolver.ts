import type { GraphQLField } from 'graphql';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { Graph } from '../graph/graph.js';
import { Entry } from '../ldap/entry.js';
import { AttributeIndexCache } from '../ldap/layout.js';
import type { ResolverContext, RequestContext } from './context.js';

type Work<Parent, Args, Result> = (
  graph: Graph,
  parent: Parent,
  args: Args,
  request: RequestContext,
) => MaybePromise<Result>;

/**
 * Makes a resolver whose answers count towards `limits.entriesPerRequest`. Past the limit it answers null and
 * does no work. It does not throw, as a hundred thousand errors cost more than the query: the response is
 * replaced by one error at the end.
 */
export function resolver<Parent, Args, Result>(
  work: Work<Parent, Args, Result>,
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

const VALUES_TO_AN_ENTRY = 20;
const CHARACTERS_TO_AN_ENTRY = 2048;

/**
 * Most fields in most answers are one value of text, just as it is stored. A field that says so lets an executor
 * copy such a value out of the entry, which the guards have passed already. The resolver would give the same.
 */
export interface DirectRead {
  readonly indexCache: AttributeIndexCache;
  /** A longer value is for the resolver, as it counts towards the limit. */
  readonly longest: number;
}

/** A field's `extensions`. */
export function directRead(key: string): { directRead: DirectRead } {
  return { directRead: { indexCache: new AttributeIndexCache(key), longest: CHARACTERS_TO_AN_ENTRY - 1 } };
}

export function directReadOf({ extensions }: GraphQLField<unknown, unknown>): DirectRead | undefined {
  return extensions.directRead as DirectRead | undefined;
}

/** Long lists and large values count too, or aliases of one photo could fill the memory. */
function costOf(result: unknown): number {
  if (typeof result === 'string') return Math.floor(result.length / CHARACTERS_TO_AN_ENTRY);
  if (result instanceof Entry) return 1;
  if (!Array.isArray(result)) return 0;
  if (result[0] instanceof Entry) return result.length;
  return result.reduce(
    (sum: number, item) => sum + costOf(item),
    Math.floor(result.length / VALUES_TO_AN_ENTRY),
  );
}
