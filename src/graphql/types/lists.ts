/** A field that returns a connection. All such fields share their list arguments and their resolver. */

import type { InputFieldMap } from '@pothos/core';
import type { FieldNode, GraphQLResolveInfo } from 'graphql';
import { LRUCache } from 'lru-cache';
import { digest, digestAfter } from '../../common/digest.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Graph } from '../../graph/graph.js';
import type { ListOrigin } from '../../graph/conditions/apply-condition.js';
import type { Ordering } from '../../graph/paging/order.js';
import { loadPage } from '../../graph/paging/load-page.js';
import { memoizePerRequest } from '../../graph/memoize.js';
import { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';
import type { ValueKind } from '../../ldap/subschema.js';
import { withoutSiteMarker } from '../../model/added-names.js';
import type { Model } from '../../model/model.js';
import {
  addConnectionType,
  addValueCountType,
  RelayConnection,
  type ConnectionRef,
  type CountByTypes,
} from './connections.js';
import type { RequestContext, ResolverContext } from '../context.js';
import { filterableFields } from '../inputs/filterable-fields.js';
import type { InterfaceName, TypeRefs } from '../type-refs.js';
import {
  listWeight,
  type ListArguments,
  type ListKind,
  type ListPlan,
  planList,
} from '../inputs/list-arguments.js';
import { checkArgumentSize } from '../inputs/argument-size.js';
import { DEFAULT_PAGE_SIZE, NO_PAGE, withoutDefaultFirst } from '../inputs/page-arguments.js';
import { attributesSelectedBy } from '../look-ahead.js';
import { addWhereTypes } from '../inputs/where.js';
import { declaredNameOf } from '../shaping/declared-names.js';
import { NAMED_AFTER_ATTRIBUTES } from '../shaping/declared-schema.js';

export interface ListField<Parent, Args> {
  /** The GraphQL type of the list's entries. */
  readonly of: string;
  readonly description: string;
  readonly args?: InputFieldMap;
  /** Where the candidate entries come from. */
  readonly from: (graph: Graph, parent: Parent, args: Args) => ListOrigin;
  /** Called if the list is empty, to warn of a likely cause. */
  readonly ifEmpty?: (graph: Graph, args: Args) => MaybePromise<void>;
}

interface ListOptions<Parent> {
  readonly type: ConnectionRef;
  readonly description: string;
  readonly args: InputFieldMap;
  readonly resolve: (
    parent: Parent,
    args: object,
    context: ResolverContext,
    info: GraphQLResolveInfo,
  ) => MaybePromise<RelayConnection | null>;
}

/** What is derived from a list's arguments. It does not depend on the caller. */
interface PlannedList {
  readonly plan: ListPlan;
  /** Digests the arguments in canonical form, then the parent. It omits those of the page, so all pages agree. */
  readonly digestFor: (parentKey: string) => string;
  /** The same with DNs as `Dn.storedKey`. It goes into cursors, so it must not change between releases. */
  readonly storedDigestFor: (parentKey: string) => string;
  readonly pageKey: string;
}

const UNSORTABLE_KINDS: readonly ValueKind[] = ['binary', 'dn', 'nameAndUid', 'guid', 'sid'];

/** PERF: a page key is hashed again for each parent, so a longer one is replaced by its digest. */
const MAX_KEY_LENGTH = 200;

export class Lists {
  readonly kinds: Record<InterfaceName, ListKind & { args: () => InputFieldMap }>;
  private readonly orderFields = new Map<InterfaceName, CountByTypes['field']>();
  private valueCount: CountByTypes['valueCount'] | undefined;
  private readonly connections = new Map<string, ConnectionRef>();
  /**
   * Sizes are in characters of the arguments. The filters built from them take up to 1,000 bytes for each character.
   */
  private readonly planned = new LRUCache<string, PlannedList>({
    max: 1000,
    maxSize: 100_000,
    maxEntrySize: 1000,
    sizeCalculation: (_planned, key) => key.length,
  });

  constructor(
    private readonly refs: TypeRefs,
    pageSize: number,
  ) {
    const { builder, model } = refs;
    const wheres = addWhereTypes(refs);
    const direction = builder.enumType('Direction', { values: ['ASC', 'DESC'] as const });
    const kindOf = (interfaceName: InterfaceName): ListKind & { args: () => InputFieldMap } => {
      const orderings = orderingsOf(model, interfaceName);
      const field = builder.enumType(`${interfaceName}OrderField`, {
        values: [...orderings.keys()],
        extensions: NAMED_AFTER_ATTRIBUTES,
      });
      this.orderFields.set(interfaceName, field);
      const order = builder.inputType(`${interfaceName}Order`, {
        description:
          'Text is compared by letters first, then by accents and case. Entries with no value come last.',
        fields: (t) => ({
          field: t.field({ type: field, required: true }),
          direction: t.field({ type: direction, defaultValue: 'ASC' }),
        }),
      });
      const args = (): InputFieldMap =>
        builder.args((t) => ({
          where: t.field({ type: wheres[interfaceName].ref }),
          filter: t.string({ description: 'An LDAP filter (RFC 4515).' }),
          text: t.string({
            description:
              'Type-ahead: each word must begin a word of a name, username or mail address. Case, accents and apostrophes are ignored.',
          }),
          // It has no default value, which would change the digest in the cursors of every list.
          fuzzy: t.boolean({
            description: 'Lets `text` have one typo in each word of five letters or more.',
          }),
          orderBy: t.field({ type: [order] }),
          first: t.int({ defaultValue: Math.min(DEFAULT_PAGE_SIZE, pageSize) }),
          after: t.string(),
          last: t.int({ description: 'Take the page from the end of the list, in place of `first`.' }),
          before: t.string(),
          offset: t.int({
            description: 'How many entries to skip: from the start, or with `last` from the end.',
          }),
        }));
      return { where: wheres[interfaceName], orderings, args };
    };
    this.kinds = { Entry: kindOf('Entry'), Person: kindOf('Person'), Group: kindOf('Group') };
  }

  /** The options of a Pothos field that returns a connection. `Args` is the shape of `field.args`. */
  field<Parent, Args = object>(field: ListField<Parent, Args>): ListOptions<Parent> {
    const kind = this.kinds[this.refs.interfaceOf(field.of)];
    const ofType = { name: field.of, filter: this.refs.model.classes.filterFor(field.of) };

    const plannedFor = (graph: Graph, name: string, args: ListArguments): PlannedList => {
      checkArgumentSize(graph, args);
      const key = JSON.stringify([field.of, name, args]);
      let planned = this.planned.get(key);
      if (!planned) {
        const listArgs = [name, { ...args, ...NO_PAGE }];
        const canonicalArgs = canonical(listArgs, 'key');
        const page = JSON.stringify([
          canonicalArgs,
          args.first,
          args.after,
          args.last,
          args.before,
          args.offset,
        ]);
        const pageKey = `list ${page.length > MAX_KEY_LENGTH ? digest(page) : page}`;
        planned = {
          plan: planList(graph, args, kind, ofType),
          digestFor: digestAfter(canonicalArgs),
          storedDigestFor: digestAfter(withoutSiteMarker(canonical(listArgs, 'storedKey'))),
          pageKey,
        };
        this.planned.set(key, planned);
      }
      return planned;
    };

    const load = (
      parent: Parent,
      args: ListArguments & Args,
      request: RequestContext,
      info: GraphQLResolveInfo,
    ): MaybePromise<RelayConnection> => {
      const { graph } = request;
      const parentKey = parent instanceof Entry ? parent.dn.key : '';
      // PERF: a field node has the same arguments for every parent, so it is planned once for each set of variables.
      // A host may execute one document several times with one context.
      const plans = graph.once(info.variableValues, newPlans);
      let planned = plans.get(info.fieldNodes[0]);
      if (!planned) {
        planned = plannedFor(graph, declaredFieldName(info), withoutDefaultFirst(args, info));
        plans.set(info.fieldNodes[0], planned);
      }
      const { plan, digestFor, storedDigestFor, pageKey } = planned;
      // A later page may be read with only the attributes that its own field node selects, so it is not shared.
      const isLater = typeof (args.after ?? args.before) === 'string' || plan.offset > 0;
      const topic = isLater ? info.fieldNodes : pageKey;
      return memoizePerRequest(graph, topic, parentKey, () => {
        let list: string | undefined;
        let cursorListDigest: string | undefined;
        const source = plan.sourceFor(graph, field.from(graph, parent, args));
        const paged = loadPage(graph, {
          source,
          typeName: field.of,
          list: () => (list ??= digestFor(parentKey)),
          cursorListDigest: () =>
            (cursorListDigest ??= storedDigestFor(parent instanceof Entry ? parent.dn.storedKey : '')),
          selectedAttributes: () => attributesSelectedBy(info),
          order: plan.order,
          first: plan.first,
          isFromEnd: plan.isFromEnd,
          offset: plan.offset,
          after: args.after ?? undefined,
          before: args.before ?? undefined,
        });
        return andThen(paged, (page) => {
          const isEmpty = page.entries.length === 0 && !page.hasNext && page.referrals.length === 0;
          return andThen(
            isEmpty ? field.ifEmpty?.(graph, args) : undefined,
            () => new RelayConnection(page, request, source),
          );
        });
      });
    };
    const resolve: ListOptions<Parent>['resolve'] = (parent, given, { dirgraph: request }, info) => {
      if (request.entryBudget < 0) return null;
      const args = given as ListArguments & Args;
      return request.scheduler.run(listWeight(args), () => load(parent, args, request, info));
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
    if (!ref) {
      const interfaceName = this.refs.interfaceOf(typeName);
      ref = addConnectionType(this.refs, typeName, {
        field: this.orderFields.get(interfaceName) as CountByTypes['field'],
        fields: this.kinds[interfaceName].orderings,
        valueCount: (this.valueCount ??= addValueCountType(this.refs)),
      });
      this.connections.set(typeName, ref);
    }
    return ref;
  }
}

function newPlans(): Map<FieldNode | undefined, PlannedList> {
  return new Map();
}

/** A cursor depends on the field's declared name, so that it outlasts a change of `schema.rename`. */
function declaredFieldName({ parentType, fieldName }: GraphQLResolveInfo): string {
  const field = parentType.getFields()[fieldName];
  return (field && declaredNameOf(field)) ?? fieldName;
}

function orderingsOf(model: Model, interfaceName: InterfaceName): ListKind['orderings'] {
  const orderings = new Map<string, Omit<Ordering, 'descending'>>([['dn', { by: 'dn', kind: 'string' }]]);
  for (const [name, { attributes, kind, isUtf8 }] of filterableFields(model, interfaceName)) {
    if (!isUtf8 && !UNSORTABLE_KINDS.includes(kind)) orderings.set(name, { by: attributes, kind });
  }
  return orderings;
}

/** JSON that is equal for equal arguments, whatever the order of their fields or the spelling of their DNs. */
function canonical(args: unknown, dnsBy: 'key' | 'storedKey'): string {
  return JSON.stringify(args, (_key, value: unknown) => {
    if (value instanceof Dn) return value[dnsBy];
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    const given = Object.entries(value).filter(([, each]) => each !== null);
    return Object.fromEntries(given.sort(([a], [b]) => (a < b ? -1 : 1)));
  });
}
