/** The lists of `context.directory`. They take the arguments of the schema's list fields, and are planned as those are. */

import { coerceInputValue, type GraphQLArgument } from 'graphql';
import { didYouMean } from '../../common/did-you-mean.js';
import { digest } from '../../common/digest.js';
import { DirgraphError, quote } from '../../common/errors.js';
import type { Graph } from '../../graph/graph.js';
import { streamMembers } from '../../graph/membership/membership.js';
import { loadPage, type Page } from '../../graph/paging/load-page.js';
import { warnIfMissing } from '../../graph/search-bases.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Model } from '../../model/model.js';
import { createBuilder } from '../builder.js';
import { type ListArguments, type ListKind, planList, searchOrigin } from '../inputs/list-arguments.js';
import { OPERATORS } from '../inputs/operators.js';
import { NO_PAGE } from '../inputs/page-arguments.js';
import { type FieldArguments, queryArguments } from '../shaping/query-arguments.js';
import { type InterfaceName, TypeRefs } from '../type-refs.js';
import { Lists } from '../types/lists.js';
import { addScalars } from '../types/scalars.js';

const TYPE_OF_LIST = { people: 'Person', groups: 'Group', members: 'Entry' } as const;

export interface ListRequest {
  readonly name: keyof typeof TYPE_OF_LIST;
  /** As the application gave them. */
  readonly options: object;
  /** For `members`. */
  readonly group?: Entry;
}

type Arguments = ListArguments & { readonly base?: Dn | null; readonly nested?: boolean | null };

interface ListInputs {
  readonly kinds: Readonly<Record<InterfaceName, ListKind>>;
  readonly argumentsOf: (name: ListRequest['name']) => FieldArguments;
}

const inputsByModel = new WeakMap<Model, ListInputs>();

/** Declares the lists' arguments in a schema of their own, as the served one may omit or rename its list fields. */
function declareInputs({ model, limits }: Graph): ListInputs {
  const builder = createBuilder(model);
  addScalars(builder, model.subschema);
  const refs = new TypeRefs(builder, model);
  const { kinds } = new Lists(refs, limits.pageSize);
  const resolve = (): null => null;
  builder.queryType({
    fields: (t) => ({
      people: t.boolean({ args: { ...kinds.Person.args(), base: t.arg({ type: 'DN' }) }, resolve }),
      groups: t.boolean({ args: { ...kinds.Group.args(), base: t.arg({ type: 'DN' }) }, resolve }),
      members: t.boolean({ args: { ...kinds.Entry.args(), nested: t.arg.boolean() }, resolve }),
    }),
  });
  const inputs: ListInputs = { kinds, argumentsOf: queryArguments(refs) };
  inputsByModel.set(model, inputs);
  return inputs;
}

function invalidOption(path: readonly (string | number)[], problem: string): DirgraphError {
  return new DirgraphError('BAD_USER_INPUT', `${path.join('.')}: ${problem}`);
}

const LINK_OPERATORS = ['where', 'person', 'count'];

/** Coercion would drop `{ eq: undefined }`, and the condition would then match every entry. */
function rejectUndefinedOperands(value: unknown, path: readonly string[]): void {
  if (typeof value !== 'object' || value === null) return;
  for (const [key, member] of Object.entries(value)) {
    if (member === undefined && (Object.hasOwn(OPERATORS, key) || LINK_OPERATORS.includes(key)))
      throw invalidOption([...path, key], 'It is undefined. Give a value, or leave the condition out.');
    rejectUndefinedOperands(member, [...path, key]);
  }
}

function coerceOptions({ name: list, options }: ListRequest, args: readonly GraphQLArgument[]): Arguments {
  const given = Object.entries(options as Record<string, unknown>).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    given.map(([name, value]) => {
      const type = args.find((arg) => arg.name === name)?.type;
      if (!type) {
        const names = args.map((arg) => arg.name);
        throw invalidOption([list], `There is no option ${quote(name)}.${didYouMean(name, names)}`);
      }
      rejectUndefinedOperands(value, [name]);
      const coerced = coerceInputValue(value, type, (path, _invalid, error) => {
        throw invalidOption([name, ...path], error.message);
      });
      return [name, coerced];
    }),
  );
}

/** Yields the page that `first` or `last` asks for or, with neither, every page up to the end of the list. */
export async function* loadPages(graph: Graph, request: ListRequest): AsyncGenerator<Page, void> {
  const { model, limits } = graph;
  const { name, options, group } = request;
  const typeName = TYPE_OF_LIST[name];
  const { kinds, argumentsOf } = inputsByModel.get(model) ?? declareInputs(graph);
  const { definitions, toDeclared } = argumentsOf(name);
  const args: Arguments = toDeclared(coerceOptions(request, definitions));
  const { order, first, isFromEnd, offset, ...plan } = planList(
    graph,
    typeof args.last === 'number' ? args : { ...args, first: args.first ?? limits.pageSize },
    kinds[typeName],
    {
      name: typeName,
      filter: model.classes.filterFor(typeName),
    },
  );
  const origin = group ? streamMembers(graph, group, args.nested ?? false) : searchOrigin(model, args, []);
  const source = plan.sourceFor(graph, origin);
  const common = Object.entries(options).filter(([option]) => !(option in NO_PAGE));
  const identity = JSON.stringify(['directory', name, Object.fromEntries(common)]);
  const paging = {
    source,
    typeName,
    order,
    first,
    isFromEnd,
    before: args.before ?? undefined,
    list: () => digest(identity + (group?.dn.key ?? '')),
    cursorListDigest: () => digest(identity + (group?.dn.storedKey ?? '')),
    // The application may go on to read any attribute.
    selectedAttributes: () => undefined,
  };
  const load = async (start: { offset: number; after: string | undefined }): Promise<Page> => {
    const loaded = await loadPage(graph, { ...paging, ...start });
    await loaded.prepareCursors?.();
    return loaded;
  };
  let page = await load({ offset, after: args.after ?? undefined });
  if (args.base && page.entries.length === 0) await warnIfMissing(graph, args.base);
  yield page;
  while (typeof (args.first ?? args.last) !== 'number' && page.hasNext) {
    page = await load({ offset: 0, after: page.cursorAt(page.entries.length - 1) });
    yield page;
  }
}
