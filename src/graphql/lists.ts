/** Every field that gives a connection takes the same arguments, and is answered the same way. */

import type { InputFieldMap } from '@pothos/core';
import type { GraphQLResolveInfo } from 'graphql';
import { after, type MaybePromise } from '../directory/maybe-promise.js';
import { digest } from '../graph/cursor.js';
import type { Graph } from '../graph/graph.js';
import type { Origin } from '../graph/narrow.js';
import type { Ordering } from '../graph/order.js';
import { pageOf } from '../graph/paging.js';
import { Dn } from '../ldap/dn.js';
import { Entry } from '../ldap/entry.js';
import type { ValueKind } from '../ldap/subschema.js';
import { addConnectionType, Connection, type ConnectionRef } from './connections.js';
import type { Context } from './context.js';
import { facetsOf } from './facets.js';
import type { Family, Kit } from './kit.js';
import { DEFAULT_PAGE_SIZE, type ListArguments, type ListKind, planList } from './list-arguments.js';
import { addWhereTypes } from './where.js';

export interface ListField<Parent, Args> {
  /** The type of its entries. */
  readonly of: string;
  readonly description: string;
  readonly args?: InputFieldMap;
  /** What the entries are drawn from. */
  readonly from: (graph: Graph, parent: Parent, args: Args) => Origin;
}

interface ListOptions<Parent> {
  readonly type: ConnectionRef;
  readonly description: string;
  readonly args: InputFieldMap;
  readonly resolve: (
    parent: Parent,
    args: object,
    context: Context,
    info: GraphQLResolveInfo,
  ) => MaybePromise<Connection | null>;
}

const UNSORTABLE: readonly ValueKind[] = ['binary', 'dn', 'nameAndUid', 'guid', 'sid'];

export class Lists {
  private readonly kinds: Record<Family, ListKind & { args: () => InputFieldMap }>;
  private readonly connections = new Map<string, ConnectionRef>();

  constructor(
    private readonly kit: Kit,
    pageSize: number,
  ) {
    const { builder, model } = kit;
    const wheres = addWhereTypes(kit);
    const direction = builder.enumType('Direction', { values: ['ASC', 'DESC'] as const });
    const kindOf = (family: Family): ListKind & { args: () => InputFieldMap } => {
      const orderings: ListKind['orderings'] = new Map([
        ['dn', { by: 'dn', kind: 'string' }] as const,
        ...[...facetsOf(model, family)]
          .filter(([, { kind }]) => !UNSORTABLE.includes(kind))
          .map(([name, { attributes, kind }]) => [name, { by: attributes, kind }] as const),
      ] as [string, Omit<Ordering, 'descending'>][]);
      const field = builder.enumType(`${family}OrderField`, { values: [...orderings.keys()] });
      const order = builder.inputType(`${family}Order`, {
        description: 'Letters decide before accents and case, and entries with no value come last.',
        fields: (t) => ({
          field: t.field({ type: field, required: true }),
          direction: t.field({ type: direction, defaultValue: 'ASC' }),
        }),
      });
      const args = (): InputFieldMap =>
        builder.args((t) => ({
          where: t.field({ type: wheres[family].ref }),
          filter: t.string({ description: 'An LDAP filter (RFC 4515).' }),
          text: t.string({
            description: 'Type-ahead: each word must begin a name, username or mail address.',
          }),
          orderBy: t.field({ type: [order] }),
          first: t.int({ defaultValue: Math.min(DEFAULT_PAGE_SIZE, pageSize) }),
          after: t.string(),
        }));
      return { where: wheres[family], orderings, args };
    };
    this.kinds = { Entry: kindOf('Entry'), Person: kindOf('Person'), Group: kindOf('Group') };
  }

  /** The options of a Pothos field that gives a list. `Args` is the shape of `field.args`. */
  field<Parent, Args = object>(field: ListField<Parent, Args>): ListOptions<Parent> {
    const kind = this.kinds[this.kit.familyOf(field.of)];
    const ofType = this.kit.model.classes.filterFor(field.of);

    const resolve: ListOptions<Parent>['resolve'] = (parent, given, { dirgraph: request }, info) => {
      if (request.room < 0) return null;
      const { graph } = request;
      const args = given as ListArguments & Args;
      const owner = parent instanceof Entry ? parent.dn.key : '';
      // One place in a query has the same arguments for every parent, and a parent may come round many times.
      const { plan, connections } = graph.once(info.fieldNodes[0] ?? {}, () => ({
        plan: planList(graph, args, kind),
        connections: new Map<string, MaybePromise<Connection>>(),
      }));
      let connection = connections.get(owner);
      if (!connection) {
        let list: string | undefined;
        const page = pageOf(graph, {
          listing: plan.listing(field.from(graph, parent, args), ofType),
          list: () => (list ??= nameOfList(info.fieldName, owner, args)),
          order: plan.order,
          first: plan.first,
          after: args.after ?? undefined,
        });
        connections.set(owner, (connection = after(page, (ready) => new Connection(ready, request))));
      }
      return connection;
    };
    return {
      type: this.connection(field.of),
      description: field.description,
      args: { ...field.args, ...kind.args() },
      resolve,
    };
  }

  connection(typeName: string): ConnectionRef {
    let ref = this.connections.get(typeName);
    if (!ref) this.connections.set(typeName, (ref = addConnectionType(this.kit, typeName)));
    return ref;
  }
}

/** Equal for the pages of one list, however its arguments are spelled or ordered. */
function nameOfList(fieldName: string, owner: string, args: ListArguments): string {
  const canonical = (_key: string, value: unknown): unknown => {
    if (value instanceof Dn) return value.key;
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    const given = Object.entries(value).filter(([, each]) => each !== null);
    return Object.fromEntries(given.sort(([a], [b]) => (a < b ? -1 : 1)));
  };
  return digest(JSON.stringify([fieldName, owner, { ...args, first: null, after: null }], canonical));
}
