/**
 * Applies a request's limits to a mutation one root field at a time, with any executor.
 *
 * A query that runs out of time or grows too large loses its whole response. A mutation must not: its earlier fields
 * have changed the directory, and their results, such as a generated password, cannot be asked for again. So each
 * root field is executed as an operation of its own. The fields that finished keep their results, the running one is
 * ended, and the rest are not started.
 */
import {
  type DocumentNode,
  type ExecutionArgs,
  type FieldNode,
  type FragmentDefinitionNode,
  getOperationAST,
  getVariableValues,
  type GraphQLObjectType,
  isNullableType,
  Kind,
  locatedError,
  type OperationDefinitionNode,
  visit,
} from 'graphql';
import { collectFields } from '../../executor/collect-fields.js';
import { Json } from '../../executor/json-writer.js';
import { MAX_VARIABLE_ERRORS } from '../../executor/values.js';
import { type Fragments, fragmentsOf } from './complexity-limits.js';
import { formatVariableErrors, type RawResult } from './format-response.js';
import { MutationGuard } from './mutation-guard.js';
import type { RequestState } from './request-state.js';
import { chargeResponseSize } from './response-size.js';

interface RootField {
  /** The response key: the alias, or else the field's name. */
  readonly key: string;
  readonly nodes: readonly FieldNode[];
  readonly isNullable: boolean;
  readonly execute: () => Promise<RawResult>;
}

/** The operation with only one root field, and only the variables and fragments that the field uses. */
function documentFor(
  nodes: readonly FieldNode[],
  operation: OperationDefinitionNode,
  fragments: Fragments,
): DocumentNode {
  const variables = new Set<string>();
  const used = new Set<FieldNode | FragmentDefinitionNode>(nodes);
  // Iterating a `Set` also visits the items that are added meanwhile.
  for (const node of used) {
    visit(node, {
      Variable: ({ name }) => void variables.add(name.value),
      FragmentSpread: ({ name }) => void used.add(fragments.get(name.value) as FragmentDefinitionNode),
    });
  }
  const narrowed: OperationDefinitionNode = {
    ...operation,
    variableDefinitions: operation.variableDefinitions?.filter((each) =>
      variables.has(each.variable.name.value),
    ),
    selectionSet: { kind: Kind.SELECTION_SET, selections: nodes },
  };
  const usedFragments = [...used].filter((node) => node.kind === Kind.FRAGMENT_DEFINITION);
  return { kind: Kind.DOCUMENT, definitions: [narrowed, ...usedFragments] };
}

/** `data` lacks the field if a limit has stopped it, and is null if the field is non-null and has failed. */
async function executeRootField(
  request: RequestState,
  guard: MutationGuard,
  { key, nodes, isNullable, execute }: RootField,
): Promise<RawResult> {
  // A non-null field is left out, because its null would propagate to the root and discard the other results.
  const noData = isNullable ? { [key]: null } : {};
  const stoppedBy = (error: unknown): RawResult => ({
    errors: error ? [locatedError(error, nodes, [key])] : [],
    data: noData,
  });
  const notStarted = guard.beforeField();
  if (notStarted) return stoppedBy(notStarted);

  const result = await guard.untilDeadline(execute()).catch(stoppedBy);
  chargeResponseSize(request, result.data);
  // Past the limit resolvers return null without reading, so both the value and its errors are misleading.
  if (guard.isTooLarge) return stoppedBy(guard.reportTooLarge(key));
  return !result.data && guard.isAborted ? { ...result, data: noData } : result;
}

async function executeSerially(request: RequestState, fields: readonly RootField[]): Promise<RawResult> {
  const guard = new MutationGuard(request.context, request.controller.signal);
  let errors: NonNullable<RawResult['errors']> = [];
  let data = Object.create(null) as Record<string, unknown> | null;
  let extensions: RawResult['extensions'];
  try {
    for (const field of fields) {
      // A plugin's executor that ignores the document it is given has run every field already, and must not again.
      if (data && field.key in data) continue;
      const result = await executeRootField(request, guard, field);
      errors = errors.concat(result.errors ?? []);
      if (result.extensions) extensions = { ...extensions, ...result.extensions };
      if (!result.data) data = null;
      if (!data) break;
      Object.assign(data, result.data instanceof Json ? result.data.toJSON() : result.data);
    }
  } finally {
    guard.close();
  }
  return { ...(errors.length > 0 && { errors }), data, ...(extensions && { extensions }) };
}

/** `args.document` must be valid, and hold no `@defer` or `@stream`. */
export async function executeMutation(
  request: RequestState,
  args: ExecutionArgs,
  execute: (args: ExecutionArgs) => unknown,
): Promise<RawResult> {
  const { schema, document } = args;
  const operation = getOperationAST(document, args.operationName) as OperationDefinitionNode;
  const variables = getVariableValues(
    schema,
    operation.variableDefinitions ?? [],
    args.variableValues ?? {},
    {
      maxErrors: MAX_VARIABLE_ERRORS,
    },
  );
  if (variables.errors) return formatVariableErrors(variables);

  const type = schema.getMutationType() as GraphQLObjectType;
  const fragments = fragmentsOf(document);
  let collected: Map<string, readonly FieldNode[]>;
  try {
    const scope = { schema, fragments: Object.fromEntries(fragments) };
    collected = collectFields(scope, [operation], type, variables.coerced);
  } catch (error) {
    // A variable of `@skip` or `@include` is null.
    return { errors: [locatedError(error, undefined)], data: null };
  }
  const fields = [...collected].map(([key, nodes]): RootField => ({
    key,
    nodes,
    isNullable: isNullableType(type.getFields()[nodes[0]?.name.value ?? '']?.type),
    execute: async () =>
      (await execute(
        collected.size === 1 ? args : { ...args, document: documentFor(nodes, operation, fragments) },
      )) as RawResult,
  }));
  return executeSerially(request, fields);
}
