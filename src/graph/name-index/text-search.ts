/** The `text` argument of a list: chooses where its matches come from. See docs/internals/name-index.md. */

import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import { whileAsync } from '../../common/while-async.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS, and, type Filter } from '../../ldap/filter.js';
import { ruleNamed } from '../../ldap/matching-rules.js';
import { matcher } from '../../ldap/matching.js';
import type { Model } from '../../model/model.js';
import { applyCondition, type ListOrigin, streamGroupMembers } from '../conditions/apply-condition.js';
import {
  allOf,
  approximateFilter,
  type Condition,
  hasLinks,
  matching,
  partsOf,
} from '../conditions/condition.js';
import { entryMatcher } from '../conditions/entry-matcher.js';
import { exactFilter, rankResults, textFilter } from '../conditions/type-ahead.js';
import type { Graph } from '../graph.js';
import { memoizePerModel } from '../memoize.js';
import type { ResultSource } from '../paging/result-source.js';
import { filtered, filteredByValues, fromBatches, nextBatch, type Stream, ValueTest } from '../stream.js';
import { followedBy } from './followed-by.js';
import { indexedMatches, type Match } from './indexed-matches.js';
import { sortRanked } from './name-index.js';
import { type NameIndexState, NO_NAME_INDEX } from './name-indexer.js';
import { NameQuery, RANK } from './name-query.js';
import { NameReader } from './names.js';
import { inRegularBatches } from './regular-batches.js';

export interface TextSearchOptions {
  /** From `splitWords`. There is at least one. */
  readonly words: readonly string[];
  readonly fuzzy: boolean;
  /** False if the list is sorted by other keys. */
  readonly isRanked: boolean;
  readonly type: { readonly name: string; readonly filter: Filter };
  /** The list's other conditions. */
  readonly condition: Condition;
}

type SearchOrigin = Exclude<ListOrigin, Stream>;

/** Under these rules `+1312` begins `+1 312 555`, so a server finds values in which no search word begins so. */
const RULES_THAT_IGNORE_SPACES = ['telephoneNumberSubstringsMatch', 'numericStringSubstringsMatch'].map(
  ruleNamed,
);

const textModelOf = memoizePerModel((model) => ({
  reader: new NameReader(model),
  ignoresSpaces: model.textAttributes.some(
    ({ substrings }) => substrings !== undefined && RULES_THAT_IGNORE_SPACES.includes(ruleNamed(substrings)),
  ),
}));

/** It depends on no request, so it can be cached across operations. */
export class TextSearch {
  private readonly query: NameQuery;
  private readonly followsLinks: boolean;
  // PERF: these are made on first use. Most texts are typed once, and are answered from the index, which needs none.
  private serverConditions: { readonly every: Condition; readonly exact: Condition } | undefined;
  private matchesFilter: ((entry: Entry) => boolean) | undefined;
  private valueTest: ValueTest | undefined;

  constructor(
    private readonly model: Model,
    private readonly options: TextSearchOptions,
  ) {
    this.query = new NameQuery(options.words, options.fuzzy);
    this.followsLinks = options.condition.kind !== 'filter' && hasLinks(options.condition);
  }

  /** A stream must already be limited to the list's type. */
  sourceFor(graph: Graph, origin: ListOrigin): ResultSource {
    const { condition } = this.options;
    if (typeof origin === 'function') return this.fromStream(graph, origin, condition);
    if (this.query.terms.length === 0) return this.fromServer(graph, origin);
    // The index knows neither the entries that a control reveals nor those that an alias leads to.
    const { controls, deref = 'never' } = origin.options ?? {};
    if (controls || deref !== 'never') return this.fromIndex(graph, origin, NO_NAME_INDEX);

    const parts = partsOf(condition);
    const membership = parts.find((part) => part.kind === 'memberOf');
    if (membership) {
      const others = allOf(parts.filter((part) => part !== membership));
      return this.fromStream(graph, this.membersIn(graph, origin, membership), others);
    }
    const state = graph.openNameIndex?.() ?? NO_NAME_INDEX;
    return state instanceof Promise
      ? deferredSource(state.then((ready) => this.fromIndex(graph, origin, ready)))
      : this.fromIndex(graph, origin, state);
  }

  private fromIndex(graph: Graph, origin: SearchOrigin, state: NameIndexState): ResultSource {
    const { index, isComplete, hasNotices = false, warning } = state;
    if (warning) graph.warn(warning);
    if (!index) return this.fromServer(graph, origin);
    const { type, condition } = this.options;
    const wide = approximateFilter(condition, 'wide');
    const matches = (known?: ReadonlySet<string>): ResultSource => {
      const stream = indexedMatches(graph, {
        index,
        query: this.query,
        typeName: type.name,
        searchBases: origin.searchBases,
        needsNotices: hasNotices && !known,
        narrowing: wide === ALWAYS ? undefined : and([type.filter, wide]),
        known,
      });
      if (!this.followsLinks) return applyCondition(graph, stream, condition);
      // Following links is charged to the entry budget, so hidden candidates must not decide how many matches are tested.
      return applyCondition(graph, inRegularBatches(filtered(stream, entryMatcher(graph, wide))), condition);
    };
    if (isComplete && !textModelOf(this.model).ignoresSpaces) return matches();
    return followedBy(graph, this.fromServer(graph, origin), matches);
  }

  private fromServer(graph: Graph, origin: SearchOrigin): ResultSource {
    const { words, isRanked, type, condition } = this.options;
    if (!this.serverConditions) {
      const { textAttributes } = this.model;
      const every = allOf([matching(type.filter), condition, matching(textFilter(words, textAttributes))]);
      this.serverConditions = { every, exact: allOf([every, matching(exactFilter(words, textAttributes))]) };
    }
    const every = applyCondition(graph, origin, this.serverConditions.every);
    if (!isRanked) return every;
    return rankResults(graph, words, {
      every,
      exact: applyCondition(graph, origin, this.serverConditions.exact),
    });
  }

  /** A group is nearly always smaller than the directory, so its members are tested instead of the index's candidates. */
  private membersIn(
    graph: Graph,
    { searchBases }: SearchOrigin,
    membership: Condition & { kind: 'memberOf' },
  ): Stream {
    return filtered(
      streamGroupMembers(graph, membership),
      (entry) =>
        this.model.classes.is(entry, this.options.type.name) &&
        searchBases.some(({ base, scope }) => entry.dn.isWithin(base, scope)),
    );
  }

  /** The entries of a stream are read anyway, so each is tested, and no index is needed. */
  private fromStream(graph: Graph, stream: Stream, condition: Condition): ResultSource {
    if (this.options.isRanked)
      return applyCondition(graph, inRegularBatches(this.ranked(graph, stream)), condition);
    this.valueTest ??= new ValueTest((entry) => this.match(entry) !== undefined, this.model.textAttributes);
    return applyCondition(graph, filteredByValues(graph.task, stream, this.valueTest), condition);
  }

  /** Goes through the whole stream, and then gives its matches as one batch, best first. */
  private ranked(graph: Graph, stream: Stream): Stream {
    const { task } = graph;
    return fromBatches((size, context) => {
      const batches = stream(size, context);
      const matches: Match[] = [];
      let hasEnded = false;
      const collect = (entry: Entry): void => {
        const match = this.match(entry);
        if (match) graph.checkScan(matches.push(match));
      };
      const readBatch = (): MaybePromise<boolean> =>
        andThen(
          nextBatch(batches),
          (batch) => !!batch && andThen(mapInSlices(task, batch, collect), () => true),
        );
      return () => {
        if (hasEnded) return undefined;
        hasEnded = true;
        const sorted = andThen(whileAsync(readBatch), () => sortRanked(task, matches));
        return andThen(sorted, (all) => all.map(({ entry }) => entry));
      };
    });
  }

  private match(entry: Entry): Match | undefined {
    const { model, query } = this;
    const { reader, ignoresSpaces } = textModelOf(model);
    const names = reader.namesOf(entry);
    const hasTerms = query.terms.length > 0;
    let rank = hasTerms ? query.rankOf(names) : undefined;
    if (rank === undefined && (ignoresSpaces || !hasTerms)) {
      this.matchesFilter ??= matcher(textFilter(this.options.words, model.textAttributes), model.subschema);
      if (this.matchesFilter(entry)) rank = RANK.valuePrefixes;
    }
    return rank === undefined ? undefined : { rank, cn: names.cn, dn: entry.dn, entry };
  }
}

function deferredSource(pending: Promise<ResultSource>): ResultSource {
  return {
    firstPage: async (size) => (await pending).firstPage(size),
    rows: async (...args) => (await pending).rows(...args),
    forEachBatch: async (...args) => (await pending).forEachBatch(...args),
    load: async (...args) => (await pending).load(...args),
  };
}
