/** Relay's connection types, and a page in their shape. */

import type { ObjectRef } from '@pothos/core';
import type { Page } from '../graph/paging.js';
import type { Entry } from '../ldap/entry.js';
import type { Types } from './builder.js';
import type { RequestState } from './context.js';
import type { Kit } from './kit.js';
import { counted } from './resolver.js';

interface Edge {
  readonly node: Entry;
  readonly cursor: string;
}

/** Cursors are made only when they are asked for. */
export class Connection {
  constructor(
    readonly page: Page,
    private readonly request: RequestState,
  ) {}

  get nodes(): readonly Entry[] {
    return counted(this.request, this.page.entries) ?? [];
  }

  get edges(): Edge[] {
    return this.nodes.map((node, offset) => ({ node, cursor: this.page.cursorAt(offset) }));
  }

  get pageInfo(): {
    hasNextPage: boolean;
    hasPreviousPage: boolean;
    startCursor: string | null;
    endCursor: string | null;
  } {
    const { page } = this;
    const isEmpty = page.entries.length === 0;
    return {
      hasNextPage: page.hasNext,
      hasPreviousPage: page.hasPrevious,
      startCursor: isEmpty ? null : page.cursorAt(0),
      endCursor: isEmpty ? null : page.cursorAt(page.entries.length - 1),
    };
  }
}

export type ConnectionRef = ObjectRef<Types, Connection>;

export function addConnectionType(kit: Kit, typeName: string): ConnectionRef {
  const { builder } = kit;
  const type = kit.ref(typeName);
  const edge = builder.edgeObject({ type, name: `${typeName}Edge` });
  return builder.objectRef<Connection>(`${typeName}Connection`).implement({
    description: 'One page of a list.',
    fields: (t) => ({
      nodes: t.field({ type: [type], nullable: false, resolve: (connection) => connection.nodes }),
      edges: t.field({ type: [edge], nullable: false, resolve: (connection) => connection.edges }),
      pageInfo: t.field({
        type: builder.pageInfoRef(),
        nullable: false,
        resolve: (connection) => connection.pageInfo,
      }),
      totalCount: t.int({
        description:
          'The length of the whole list. Counting reads all of it, so this can fail where the page does not.',
        resolve: ({ page }) => page.total(),
      }),
      referrals: t.stringList({
        nullable: false,
        description: 'The URLs of other servers that may hold more of this list.',
        resolve: ({ page }) => page.referrals,
      }),
    }),
  });
}
