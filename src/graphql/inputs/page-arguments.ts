/** The arguments that choose one page of a list. */

import { type GraphQLResolveInfo, Kind } from 'graphql';
import { DirgraphError } from '../../common/errors.js';
import type { Graph } from '../../graph/graph.js';

export interface PageArguments {
  readonly first?: number | null | undefined;
  readonly after?: string | null | undefined;
  readonly last?: number | null | undefined;
  readonly before?: string | null | undefined;
  readonly offset?: number | null | undefined;
}

/** Spread it over a list's arguments to leave those that all its pages have in common. */
export const NO_PAGE = { first: null, after: null, last: null, before: null, offset: null } as const;

export const DEFAULT_PAGE_SIZE = 100;

export interface PagePlan {
  /** The size of the page, whether it was given as `first` or as `last`. */
  readonly first: number;
  readonly isFromEnd: boolean;
  readonly offset: number;
}

export function planPage(graph: Pick<Graph, 'limits'>, { first, last, offset }: PageArguments): PagePlan {
  const isFromEnd = typeof last === 'number';
  if (isFromEnd && typeof first === 'number') {
    throw new DirgraphError(
      'BAD_USER_INPUT',
      'first and last cannot be given together. Use first to page forwards, or last to page backwards.',
    );
  }
  rejectNegative('offset', offset ?? 0);
  const size = last ?? first ?? Math.min(DEFAULT_PAGE_SIZE, graph.limits.pageSize);
  rejectNegative(isFromEnd ? 'last' : 'first', size);
  if (size > graph.limits.pageSize) {
    const [name, cursor] = isFromEnd ? ['last', 'before'] : ['first', 'after'];
    throw new DirgraphError(
      'LIMIT_EXCEEDED',
      `${name} is ${size}, but a page holds at most ${graph.limits.pageSize} entries. Page with ${cursor}, or raise limits.pageSize.`,
    );
  }
  return { first: size, isFromEnd, offset: offset ?? 0 };
}

/** Checks the `first` of a list that has no cursors. Its default is allowed even if `limits.pageSize` is lower. */
export function checkFirst({ limits }: Pick<Graph, 'limits'>, size: number, defaultSize: number): number {
  rejectNegative('first', size);
  const max = Math.max(limits.pageSize, defaultSize);
  if (size <= max) return size;
  throw new DirgraphError(
    'LIMIT_EXCEEDED',
    `first is ${size}, and the limit is ${max}. Ask for fewer, or raise limits.pageSize.`,
  );
}

function rejectNegative(name: string, value: number): void {
  if (value < 0) throw new DirgraphError('BAD_USER_INPUT', `${name} is ${value}, but cannot be negative.`);
}

/** Removes `first` if `last` is given and `first` has only its default, which a resolver's arguments do not show. */
export function withoutDefaultFirst<Args extends PageArguments>(args: Args, info: GraphQLResolveInfo): Args {
  if (typeof args.last !== 'number') return args;
  const given = info.fieldNodes[0]?.arguments?.find(({ name }) => name.value === 'first')?.value;
  // graphql 17 keeps the values of variables one level down, beside their sources.
  const { variableValues } = info;
  const variables = (variableValues.sources && variableValues.coerced) as object | undefined;
  const isExplicit =
    given?.kind === Kind.VARIABLE
      ? Reflect.get(variables ?? variableValues, given.name.value) !== undefined
      : given !== undefined;
  return isExplicit ? args : { ...args, first: null };
}
