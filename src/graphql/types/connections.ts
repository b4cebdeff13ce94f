/** The Relay connection types, and the adapter from a `Page` to them. */

import type { ObjectRef } from '@pothos/core';
import type { GraphQLResolveInfo } from 'graphql';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Page } from '../../graph/paging/load-page.js';
import type { Entry } from '../../ldap/entry.js';
import type { Types } from '../builder.js';
import type { RequestContext } from '../context.js';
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
  private total: MaybePromise<number | null> | undefined;
  private allEdges: readonly Edge[] | undefined;

  constructor(
    private readonly page: Page,
    private readonly request: RequestContext,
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
    return andThen(deliverList(request, this.allEdges, info, page.entries.length), orEmpty);
  }

  get pageInfo(): PageInfo {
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
}

/** What a count reserves with the scheduler. It reads a batch at a time, and long lists also queue by themselves. */
const COUNT_WEIGHT = 50;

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

export function addConnectionType(refs: TypeRefs, typeName: string): ConnectionRef {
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
      referrals: t.stringList({
        nullable: false,
        description: 'The URLs of other servers that may hold more of this list.',
        resolve: (connection) => connection.referrals,
      }),
    }),
  });
}
