/**
 * Evaluates a condition with links by hash joins of whole lists. Each list is one scan with the few attributes that
 * the joins need, which the cache keeps up to date. See docs/internals/link-conditions.md.
 */

import { hasCode } from '../../common/errors.js';
import type { Slot } from '../../common/fair-queue.js';
import { andThen, both, mapAll, type MaybePromise, recover } from '../../common/maybe-promise.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS, and, NEVER } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Graph } from '../graph.js';
import { loadMembershipJoins, requireGroup } from '../membership/membership.js';
import { type SearchBase, type SearchQuery, searchResultSource } from '../paging/result-source.js';
import { type Join, OWN_DN, reversed, valueKeys } from '../row-keys.js';
import { resolveSearchBases } from '../search-bases.js';
import type { ResultList } from '../stream.js';
import {
  allOf,
  approximateFilter,
  type Condition,
  type LinkCondition,
  matching,
  partsOf,
} from './condition.js';
import { AT_LEAST_ONE, type CountTest, type Traversal } from './link-condition.js';
import { type LinkedRows, loadLinkedRows, type Scheduling, withReachable } from './row-index.js';
import { type RowTest, selectRows, type TestInput } from './select-rows.js';

/** A row has a value or two, and is charged to the entry budget as one value of a response is. */
const ROWS_PER_ENTRY = 20;

const CANNOT_JOIN = new Error('The condition cannot be evaluated by joins.');

/** Whether a list is more than the server will send, or than the gateway will hold. */
export function isOverLimit(error: unknown): boolean {
  return hasCode(error, 'SIZE_LIMIT_EXCEEDED') || hasCode(error, 'LIMIT_EXCEEDED');
}

interface JoinQuery {
  readonly searchBases: readonly SearchBase[];
  readonly condition: Condition;
  /** What the rows must have, besides what the condition needs. */
  readonly attributes: readonly AttributeType[];
}

/** Every entry that meets the condition. Null if some list that this needs cannot be had whole. */
export function loadJoinedRows(
  graph: Graph,
  query: JoinQuery,
  slot: Slot | undefined,
): MaybePromise<ResultList | null> {
  return nullIfCannotJoin(() => new Joiner(graph, slot).select(query));
}

/** A link condition as a test that needs no further read. Null if some list that this needs cannot be had whole. */
export function loadLinkTest(graph: Graph, link: LinkCondition): MaybePromise<RowTest | null> {
  // With no slot: the list that is being filtered may hold the request's slot, and is waiting for this test.
  return nullIfCannotJoin(() => new Joiner(graph, undefined).linkTest(link));
}

function nullIfCannotJoin<T>(work: () => MaybePromise<T>): MaybePromise<T | null> {
  return recover<T | null>(work, (error) => {
    if (error === CANNOT_JOIN || isOverLimit(error)) return null;
    throw error;
  });
}

/** A value test is a closure, so it is named by its identity, which lasts as long as the plan of its list. */
const valueTestIds = new WeakMap<object, number>();
let lastValueTestId = 0;

class Joiner implements Scheduling {
  readonly task: Scheduling['task'];

  constructor(
    private readonly graph: Graph,
    readonly slot: Slot | undefined,
  ) {
    this.task = graph.task;
  }

  select({ searchBases, condition, attributes }: JoinQuery): MaybePromise<ResultList> {
    const query = { searchBases, filter: approximateFilter(condition, 'wide') };
    if (condition.kind === 'filter') return this.scan(query, attributes);
    const rest = allOf(partsOf(condition).filter((part) => part.kind !== 'filter'));
    return andThen(this.testFor(rest, query), (test) =>
      andThen(this.scan(query, [...attributes, ...test.attributes]), (rows) =>
        andThen(selectRows(this, rows.entries, test), (entries) => ({ ...rows, entries })),
      ),
    );
  }

  linkTest({ relation, count, where }: LinkCondition): MaybePromise<RowTest> {
    return this.relationTest(relation, count, (attributes) => this.selectInAllBases(where, attributes));
  }

  /** `tested` finds the rows that the test is for. */
  private testFor(condition: Condition, tested: SearchQuery): MaybePromise<RowTest> {
    switch (condition.kind) {
      case 'all':
      case 'any': {
        const { kind } = condition;
        const neutral = kind === 'all' ? ALWAYS : NEVER;
        const parts = condition.conditions.filter(
          (part) => part.kind !== 'filter' || part.filter !== neutral,
        );
        return andThen(
          mapAll(parts, (part) => this.testFor(part, tested)),
          (tests) => ({
            name: `${kind}(${tests.map(({ name }) => name).join()})`,
            attributes: tests.flatMap(({ attributes }) => attributes),
            inputs: tests.flatMap(({ inputs }) => inputs),
            accepts: (row) =>
              kind === 'all'
                ? tests.every((test) => test.accepts(row))
                : tests.some((test) => test.accepts(row)),
          }),
        );
      }
      case 'none':
        return andThen(this.testFor(condition.condition, tested), (test) => ({
          ...test,
          name: `none(${test.name})`,
          accepts: (row) => !test.accepts(row),
        }));
      case 'filter':
        // The server evaluates a filter beneath `any` or `none` too, and its result is joined by DN.
        return andThen(
          this.scan({ ...tested, filter: and([tested.filter, condition.filter]) }, []),
          (found) => this.joinTest([{ from: OWN_DN, to: OWN_DN }], AT_LEAST_ONE, found.entries, undefined),
        );
      case 'computed':
        // Its result changes with the clock, and needs whole entries.
        throw CANNOT_JOIN;
      case 'value': {
        const { attribute, accepts } = condition;
        if (!valueTestIds.has(accepts)) valueTestIds.set(accepts, ++lastValueTestId);
        return {
          name: `value ${attribute.key} ${valueTestIds.get(accepts)}`,
          attributes: [attribute],
          inputs: [],
          accepts: (row) => row.values(attribute.key).some(accepts),
        };
      }
      case 'memberOf':
        return this.relationTest(
          { edge: 'membership', isReverse: true, nested: condition.nested },
          AT_LEAST_ONE,
          (attributes) => this.selectNamedGroups(condition, attributes),
        );
      case 'link':
        return this.linkTest(condition);
    }
  }

  private relationTest(
    { edge, isReverse, nested }: Traversal,
    count: CountTest,
    selectMatches: (attributes: readonly AttributeType[]) => MaybePromise<readonly Entry[]>,
  ): MaybePromise<RowTest> {
    const { graph } = this;
    const loading =
      edge === 'membership'
        ? loadMembershipJoins(graph)
        : [{ from: valueKeys(graph.model, edge.attribute), to: OWN_DN }];
    return andThen(loading, (forward) => {
      if (!forward) throw CANNOT_JOIN;
      const joins = isReverse ? forward.map(reversed) : forward;
      const lists = both(
        () => selectMatches(joins.flatMap(({ to }) => to.attributes)),
        () =>
          nested
            ? this.selectAllOfType(
                edge === 'membership' ? 'Group' : edge.to,
                joins.flatMap(({ from, to }) => [...from.attributes, ...to.attributes]),
              )
            : undefined,
      );
      return andThen(lists, ([matches, intermediates]) =>
        this.joinTest(joins, count, matches, intermediates),
      );
    });
  }

  /** Counts the `matches` that a row is linked to. A nested link may also lead through any of the `intermediates`. */
  private joinTest(
    joins: readonly Join[],
    count: CountTest,
    matches: readonly Entry[],
    intermediates: readonly Entry[] | undefined,
  ): MaybePromise<RowTest> {
    this.graph.chargeBudget(Math.floor((matches.length + (intermediates?.length ?? 0)) / ROWS_PER_ENTRY));
    const backwards = joins.map(reversed);
    // Other requests wait for a selection while it is patched, and may hold every slot. So a patch takes none.
    const withoutSlot = { task: this.task, slot: undefined };
    const affectedRows: TestInput['affectedRows'] = (changed, tested) =>
      andThen(
        intermediates && loadLinkedRows(withoutSlot, backwards, intermediates),
        (linkingIntermediates) => {
          const reached = linkingIntermediates ? [...withReachable(changed, linkingIntermediates)] : changed;
          // An index of the tested rows is built only for the joins that these rows take part in.
          const used = backwards.filter(({ from }) => reached.some((row) => from.of(row).length > 0));
          return andThen(loadLinkedRows(withoutSlot, used, tested), (linking) =>
            reached.flatMap((row) => [...linking(row)]),
          );
        },
      );
    const indexed = both(
      () => loadLinkedRows(this, joins, matches),
      () => intermediates && loadLinkedRows(this, joins, intermediates),
    );
    return andThen(indexed, ([linkedMatches, linkedIntermediates]) => ({
      name: `link(${joins.map(({ from, to }) => `${from.name}=${to.name}`).join()} ${count.name}${intermediates ? ' nested' : ''})`,
      attributes: joins.flatMap(({ from }) => from.attributes),
      inputs: (intermediates ? [matches, intermediates] : [matches]).map((rows) => ({ rows, affectedRows })),
      accepts: (row) => count.accepts(countLinked(row, linkedMatches, linkedIntermediates, count.enough)),
    }));
  }

  private selectNamedGroups(
    { groups }: Condition & { kind: 'memberOf' },
    attributes: readonly AttributeType[],
  ): MaybePromise<readonly Entry[]> {
    const loaded = both(
      () => mapAll(groups, (dn) => requireGroup(this.graph, dn)),
      () => this.selectAllOfType('Group', attributes),
    );
    return andThen(loaded, ([named, rows]) => {
      const keys = new Set(named.map(({ dn }) => dn.key));
      const name = JSON.stringify([...keys]);
      return selectRows(this, rows, {
        name,
        attributes: [],
        inputs: [],
        accepts: ({ dn }) => keys.has(dn.key),
      });
    });
  }

  private selectAllOfType(
    typeName: string,
    attributes: readonly AttributeType[],
  ): MaybePromise<readonly Entry[]> {
    return this.selectInAllBases(matching(this.graph.model.classes.filterFor(typeName)), attributes);
  }

  private selectInAllBases(
    condition: Condition,
    attributes: readonly AttributeType[],
  ): MaybePromise<readonly Entry[]> {
    const searchBases = resolveSearchBases(this.graph.model);
    return andThen(this.select({ searchBases, condition, attributes }), ({ entries }) => entries);
  }

  private scan(query: SearchQuery, attributes: readonly AttributeType[]): MaybePromise<ResultList> {
    const { graph, slot } = this;
    const needed = new Set([...graph.model.catalog.attributes(['objectClass']), ...attributes]);
    return andThen(searchResultSource(graph, query).rows([...needed], slot), (rows) => {
      if (!rows) throw CANNOT_JOIN;
      return rows;
    });
  }
}

function countLinked(
  row: Entry,
  linkedMatches: LinkedRows,
  linkedIntermediates: LinkedRows | undefined,
  enough: number,
): number {
  let found: Set<string> | undefined;
  for (const each of linkedIntermediates ? withReachable([row], linkedIntermediates) : [row]) {
    for (const { dn } of linkedMatches(each)) {
      if (linkedIntermediates && dn.equals(row.dn)) continue;
      if ((found ??= new Set()).add(dn.key).size >= enough) return enough;
    }
  }
  return found?.size ?? 0;
}
