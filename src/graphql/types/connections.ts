/** The Relay connection types, and the adapter from a `Page` to them. */

import type { EnumRef, ObjectRef } from '@pothos/core';
import type { GraphQLResolveInfo } from 'graphql';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { countBy, type CountedField, type ValueCount } from '../../graph/paging/count-by.js';
import type { Page } from '../../graph/paging/load-page.js';
import type { ResultSource } from '../../graph/paging/result-source.js';
import type { Entry } from '../../ldap/entry.js';
import type { Types } from '../builder.js';
import type { RequestContext } from '../context.js';
import { checkFirst } from '../inputs/page-arguments.js';
import type { TypeRefs } from '../type-refs.js';
import { chargeBudget, deliver, deliverList } from '../resolver.js';

interface PageInfo {
  readonly hasNextPage: boolean;
  readonly hasPreviousPage: boolean;
  readonly startCursor: string | null;
  readonly endCursor: string | null;
}

/**
 * One instance serves every repeat of its parent in a response. It computes each part once, but charges the entry
 * budget each time.
 */
export class RelayConnection {
  readonly referrals: readonly string[];
  private info: PageInfo | undefined;
  private prepared: Promise<unknown> | undefined;
  private total: MaybePromise<number | null> | undefined;
  private allEdges: readonly Edge[] | undefined;
  private counts: Map<string, MaybePromise<readonly ValueCount[] | null>> | undefined;

  constructor(
    private readonly page: Page,
    private readonly request: RequestContext,
    private readonly source: ResultSource,
  ) {
    this.referrals = page.referrals;
  }

  nodes(info: GraphQLResolveInfo): MaybePromise<readonly Entry[]> {
    return andThen(deliver(this.request, this.page.entries, info), orEmpty);
  }

  edges(info: GraphQLResolveInfo): MaybePromise<readonly Edge[]> {
    const { page, request } = this;
    if (!chargeBudget(request, page.entries)?.length) return [];
    this.allEdges ??= page.entries.map((node, index) => new Edge(node, page, index));
    const { allEdges } = this;
    return andThen(this.prepareCursors(), () =>
      andThen(deliverList(request, allEdges, info, page.entries.length), orEmpty),
    );
  }

  get pageInfo(): MaybePromise<PageInfo> {
    return andThen(this.prepareCursors(), () => this.createPageInfo());
  }

  private prepareCursors(): Promise<unknown> | undefined {
    return (this.prepared ??= this.page.prepareCursors?.());
  }

  private createPageInfo(): PageInfo {
    const { page } = this;
    const { length } = page.entries;
    return (this.info ??= {
      hasNextPage: page.hasNext,
      hasPreviousPage: page.hasPrevious,
      startCursor: length > 0 ? page.cursorAt(0) : null,
      endCursor: length > 0 ? page.cursorAt(length - 1) : null,
    });
  }

  get totalCount(): MaybePromise<number | null> {
    const { page, request } = this;
    if (request.entryBudget < 0) return null;
    // A count of more than a page goes through the whole list.
    return (this.total ??= page.hasNext
      ? request.scheduler.run(COUNT_WEIGHT, () => page.total())
      : page.total());
  }

  countBy(name: string, field: CountedField, first: number): MaybePromise<readonly ValueCount[] | null> {
    const { request, source } = this;
    if (request.entryBudget < 0) return null;
    checkFirst(request.graph, first, DEFAULT_VALUE_COUNTS);
    const key = `${name} ${first}`;
    this.counts ??= new Map();
    let counts = this.counts.get(key);
    if (counts === undefined) {
      counts = request.scheduler.run(COUNT_WEIGHT, () => countBy(request.graph, source, { field, first }));
      this.counts.set(key, counts);
    }
    return andThen(counts, (counted) => chargeBudget(request, counted));
  }
}

/** What a count reserves with the scheduler. It reads a batch at a time, and long lists also queue by themselves. */
const COUNT_WEIGHT = 50;
const DEFAULT_VALUE_COUNTS = 20;

function orEmpty<Item>(items: readonly Item[] | null): readonly Item[] {
  return items ?? [];
}

class Edge {
  private printed: string | undefined;

  constructor(
    readonly node: Entry,
    private readonly page: Page,
    private readonly index: number,
  ) {}

  get cursor(): string {
    return (this.printed ??= this.page.cursorAt(this.index));
  }
}

export type ConnectionRef = ObjectRef<Types, RelayConnection>;

/** What `countBy` takes and returns. */
export interface CountByTypes {
  readonly field: EnumRef<Types, string>;
  /** By the values of that enum. */
  readonly fields: ReadonlyMap<string, CountedField>;
  readonly valueCount: ObjectRef<Types, ValueCount>;
}

export function addValueCountType({ builder }: TypeRefs): CountByTypes['valueCount'] {
  return builder.objectRef<ValueCount>('ValueCount').implement({
    description: 'How many entries of a list have one value.',
    fields: (t) => ({
      value: t.exposeString('value', { description: 'Null counts the entries that have no value.' }),
      count: t.exposeInt('count', { nullable: false }),
    }),
  });
}

export function addConnectionType(refs: TypeRefs, typeName: string, counted: CountByTypes): ConnectionRef {
  const { builder } = refs;
  const type = refs.ref(typeName);
  const edge = builder.edgeObject({ type, name: `${typeName}Edge` });
  return builder.objectRef<RelayConnection>(`${typeName}Connection`).implement({
    description: 'One page of a list.',
    fields: (t) => ({
      nodes: t.field({
        type: [type],
        nullable: false,
        resolve: (connection, _args, _context, info) => connection.nodes(info),
      }),
      edges: t.field({
        type: [edge],
        nullable: false,
        resolve: (connection, _args, _context, info) => connection.edges(info),
      }),
      pageInfo: t.field({
        type: builder.pageInfoRef(),
        nullable: false,
        resolve: (connection) => connection.pageInfo,
      }),
      totalCount: t.int({
        description:
          'The length of the whole list. Counting reads all of it, so this can fail where the page does not.',
        resolve: (connection) => connection.totalCount,
      }),
      countBy: t.field({
        type: [counted.valueCount],
        description:
          'How many entries of the whole list have each value of a field: largest first, and ties by value. An entry counts once for each of its values.',
        args: {
          field: t.arg({ type: counted.field, required: true }),
          first: t.arg.int({ defaultValue: DEFAULT_VALUE_COUNTS }),
        },
        resolve: (connection, { field, first }) =>
          connection.countBy(field, counted.fields.get(field) as CountedField, first ?? DEFAULT_VALUE_COUNTS),
      }),
      referrals: t.stringList({
        nullable: false,
        description: 'The URLs of other servers that may hold more of this list.',
        resolve: (connection) => connection.referrals,
      }),
    }),
  });
}
