/** Validates the arguments that say which entries' changes a caller wants. */

import { type ChangeQuery, changeQuery } from '../../graph/changes/change-query.js';
import { allOf, countTerms, matching } from '../../graph/conditions/condition.js';
import type { Graph } from '../../graph/graph.js';
import type { SearchBase } from '../../graph/paging/result-source.js';
import type { Filter } from '../../ldap/filter.js';
import {
  checkedFilter,
  checkTerms,
  type ListArguments,
  type SearchArguments,
  searchOrigin,
} from './list-arguments.js';
import type { Where } from './where.js';

type ChangeArguments = Pick<SearchArguments, 'base' | 'scope'> & Pick<ListArguments, 'where' | 'filter'>;

/** `filter` is that argument alone. */
export function changeQueryOf(
  graph: Graph,
  args: ChangeArguments,
  where: Where,
): { query: ChangeQuery; filter: Filter } {
  const { model } = graph;
  const filter = checkedFilter(model, args.filter ?? '');
  const condition = allOf([where.conditionOf(args.where ?? {}), matching(filter)]);
  checkTerms(graph, countTerms(condition));
  const { searchBases } = searchOrigin(model, args, []) as { searchBases: readonly SearchBase[] };
  return { query: changeQuery(model, searchBases, condition), filter };
}
