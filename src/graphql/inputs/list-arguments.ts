/** Validates the arguments of a list field, and turns them into a plan for the graph. */

import type { SearchOptions } from '../../directory/directory.js';
import { allOf, countTerms, matching } from '../../graph/conditions/condition.js';
import { filterWarnings } from '../../graph/conditions/filter-warnings.js';
import type { Graph } from '../../graph/graph.js';
import type { ResultSource } from '../../graph/paging/result-source.js';
import { applyCondition, type ListOrigin } from '../../graph/conditions/apply-condition.js';
import type { Ordering } from '../../graph/paging/order.js';
import { resolveSearchBases } from '../../graph/search-bases.js';
import { filteredByValues, ValueTest } from '../../graph/stream.js';
import { countTextTerms, splitWords } from '../../graph/conditions/type-ahead.js';
import { TextSearch } from '../../graph/name-index/text-search.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { ALWAYS, type Filter, termsOf } from '../../ldap/filter.js';
import { parseFilter } from '../../ldap/parse-filter.js';
import type { Model } from '../../model/model.js';
import { type ControlInput, parseControl } from './control.js';
import { DEFAULT_PAGE_SIZE, type PageArguments, type PagePlan, planPage } from './page-arguments.js';
import type { Where, WhereInput } from './where.js';

type Maybe<T> = T | null | undefined;

export interface ListArguments extends PageArguments {
  readonly where?: Maybe<WhereInput>;
  readonly filter?: Maybe<string>;
  readonly text?: Maybe<string>;
  readonly fuzzy?: Maybe<boolean>;
  readonly orderBy?: Maybe<readonly { readonly field: string; readonly direction?: Maybe<'ASC' | 'DESC'> }[]>;
}

export interface SearchArguments {
  readonly base?: Maybe<Dn>;
  readonly scope?: Maybe<Scope>;
  readonly options?: Maybe<{
    readonly deref?: Maybe<SearchOptions['deref']>;
    readonly timeLimit?: Maybe<number>;
    readonly controls?: Maybe<readonly ControlInput[]>;
  }>;
}

/** What a list reserves with the `FieldScheduler` while its page is read. Most lists are shorter than their `first`. */
export function listWeight({ first, last }: PageArguments): number {
  return 10 + Math.ceil(Math.max(0, last ?? first ?? DEFAULT_PAGE_SIZE) / 5);
}

export interface ListPlan extends PagePlan {
  readonly order: readonly Ordering[];
  sourceFor(graph: Graph, origin: ListOrigin): ResultSource;
}

export interface ListKind {
  readonly where: Where;
  readonly orderings: ReadonlyMap<string, Omit<Ordering, 'descending'>>;
}

/** Plans a list of the entries of `type`. The plan depends on no request, so it can be cached across operations. */
export function planList(
  { model, limits }: Pick<Graph, 'model' | 'limits'>,
  args: ListArguments,
  { where, orderings }: ListKind,
  type: { readonly name: string; readonly filter: Filter },
): ListPlan {
  const page = planPage({ limits }, args);
  // A repeated field could never break a tie, so only its first mention is kept.
  const mentioned = new Set<string>();
  const order = (args.orderBy ?? [])
    .filter(({ field }) => mentioned.size < mentioned.add(field).size)
    .flatMap(({ field, direction }) => {
      const ordering = orderings.get(field);
      return ordering ? [{ ...ordering, descending: direction === 'DESC' }] : [];
    });
  const words = splitWords(args.text ?? '');
  checkTerms({ limits }, words.length);
  const condition = where.conditionOf(args.where ?? {});
  const filter = checkedFilter(model, args.filter ?? '');
  const requested = allOf([condition, matching(filter)]);
  checkTerms({ limits }, countTerms(requested) + countTextTerms(words, model.textAttributes));
  const warnings = filterWarnings(model, filter);

  const textOptions = {
    words,
    fuzzy: args.fuzzy ?? false,
    isRanked: order.length === 0,
    type,
    condition: requested,
  };
  const textSearch = words.length > 0 ? new TextSearch(model, textOptions) : undefined;
  const forSearch = textSearch ? requested : allOf([matching(type.filter), requested]);
  // PERF: a loaded entry's type is already resolved, so checking it costs less than matching the type's filter.
  const isOfType = new ValueTest((entry) => model.classes.is(entry, type.name));

  const sourceFor: ListPlan['sourceFor'] = (graph, givenOrigin) => {
    for (const warning of warnings) graph.warn(warning);
    const isStream = typeof givenOrigin === 'function';
    const origin = isStream ? filteredByValues(graph.task, givenOrigin, isOfType) : givenOrigin;
    if (textSearch) return textSearch.sourceFor(graph, origin);
    return applyCondition(graph, origin, isStream ? requested : forSearch);
  };
  return { ...page, order, sourceFor };
}

export function checkTerms({ limits }: Pick<Graph, 'limits'>, terms: number): void {
  if (terms <= limits.filterTerms) return;
  throw new DirgraphError(
    'LIMIT_EXCEEDED',
    `This asks for ${terms} matches at once, and the limit is ${limits.filterTerms}. Divide the query, or raise limits.filterTerms.`,
  );
}

/** Parses a raw filter and rejects unknown attributes, for which a server would silently return nothing. */
export function checkedFilter({ catalog }: Model, text: string): Filter {
  if (text.trim() === '') return ALWAYS;
  const filter = parseFilter(text);
  for (const { attribute } of termsOf(filter)) {
    if (attribute === undefined || catalog.attribute(attribute)) continue;
    try {
      catalog.attributeInQuery(attribute);
    } catch (error) {
      if (!(error instanceof DirgraphError)) throw error;
      const position = positionOf(attribute, text);
      throw new DirgraphError(error.code, `filter, at position ${position}: ${error.message}`, { position });
    }
  }
  return filter;
}

/** The 1-based position where a filter first names an attribute, ignoring longer names and values that contain it. */
function positionOf(attribute: string, filter: string): number {
  const named = [...filter.matchAll(/(?<=^|\()(\s*)([\w.;-]+)/g)].find(([, , name]) => name === attribute);
  return named ? Array.from(filter.slice(0, named.index)).length + (named[1]?.length ?? 0) + 1 : 1;
}

export function searchOrigin(
  model: Model,
  { base, scope, options }: SearchArguments,
  allowedControls: readonly string[],
): ListOrigin {
  const searchBases = resolveSearchBases(model, base ?? undefined, scope ?? 'sub');
  if (base && searchBases.length === 0) {
    const served = model.baseDns.map((dn) => quote(dn.text)).join(' and ');
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `base: ${quote(base.text)} is outside what this gateway serves. Search under ${served}.`,
    );
  }
  if (!options) return { searchBases };
  const timeLimit = options.timeLimit ?? undefined;
  if (timeLimit !== undefined && timeLimit < 0) {
    throw new DirgraphError(
      'BAD_USER_INPUT',
      `options.timeLimit is ${timeLimit}, but cannot be negative. Give a number of seconds, or leave it out.`,
    );
  }
  const controls = (options.controls ?? []).map((control) => {
    if (!allowedControls.includes(control.oid)) {
      throw new DirgraphError(
        'FORBIDDEN',
        `The control ${quote(control.oid)} is not allowed. Leave it out, or list it in ldap.allowedControls.`,
      );
    }
    return parseControl(control);
  });
  return {
    searchBases,
    options: {
      deref: options.deref ?? undefined,
      timeLimit,
      controls: controls.length > 0 ? controls : undefined,
    },
  };
}
