/**
 * Coerces variables and arguments (GraphQL, sections 6.1.2 and 6.4.1). Scalars that are given and are right take a
 * short way, which is worked out once. All else, and so every error, is left to graphql-js.
 */
import {
  type FieldNode,
  getArgumentValues,
  getNullableType,
  getVariableValues,
  type GraphQLArgument,
  type GraphQLError,
  type GraphQLField,
  type GraphQLSchema,
  isEnumType,
  isLeafType,
  isScalarType,
  isSpecifiedScalarType,
  Kind,
  typeFromAST,
  valueFromAST,
  type ValueNode,
  type VariableDefinitionNode,
} from 'graphql';

export type Variables = Readonly<Record<string, unknown>>;
export type VariableCoercer = (given: Variables) => { coerced?: Variables; errors?: readonly GraphQLError[] };
/** Throws at an argument that cannot be coerced. */
export type ArgumentCoercer = (variables: Variables) => object;

/** Where a value comes from. Undefined, from it or in place of it: take the long way. */
type Source = ((given: Variables) => unknown) | undefined;

const MAX_VARIABLE_ERRORS = 50;

export function variableCoercer(
  schema: GraphQLSchema,
  definitions: readonly VariableDefinitionNode[],
): VariableCoercer {
  const short = shortWay(
    definitions.map(({ variable: { name }, type: node }) => {
      const type = getNullableType(typeFromAST(schema, node));
      if (!isLeafType(type)) return [name.value, undefined];
      const source: Source = (given) => {
        const value = valueIn(given, name.value);
        return value === undefined ? undefined : type.parseValue(value);
      };
      return [name.value, source];
    }),
  );
  return (given) => {
    const coerced = short(given);
    return coerced
      ? { coerced }
      : getVariableValues(schema, definitions, given, { maxErrors: MAX_VARIABLE_ERRORS });
  };
}

export function argumentCoercer(field: GraphQLField<unknown, unknown>, node: FieldNode): ArgumentCoercer {
  const short = shortWay(
    field.args.flatMap((argument): [string, Source][] => {
      const given = node.arguments?.find(({ name }) => name.value === argument.name)?.value;
      if (given) return [[argument.name, sourceOf(given, argument)]];
      return argument.defaultValue === undefined ? [] : [[argument.name, () => argument.defaultValue]];
    }),
  );
  return (variables) => short(variables) ?? getArgumentValues(field, node, variables);
}

function sourceOf(node: ValueNode, argument: GraphQLArgument): Source {
  if (node.kind === Kind.VARIABLE) return (variables) => valueIn(variables, node.name.value);
  const type = getNullableType(argument.type);
  // Requests share the value, so it must be one that is the same each time and that no resolver can change.
  const isConstant =
    isEnumType(type) || (isScalarType(type) && (isSpecifiedScalarType(type) || type.name === 'DN'));
  const value: unknown = isConstant ? valueFromAST(node, argument.type) : undefined;
  return value === undefined ? undefined : () => value;
}

/** Undefined for null too. */
function valueIn(variables: Variables, name: string): unknown {
  return Object.hasOwn(variables, name) ? (variables[name] ?? undefined) : undefined;
}

function shortWay(
  sources: readonly (readonly [name: string, source: Source])[],
): (given: Variables) => Variables | undefined {
  if (sources.some(([name, source]) => !source || name === '__proto__')) return () => undefined;
  const parts = sources.map(([name, source]) => ({ name, source }));
  return (given) => {
    const values: Record<string, unknown> = {};
    try {
      for (const { name, source } of parts)
        if ((values[name] = source?.(given)) === undefined) return undefined;
    } catch {
      return undefined;
    }
    return values;
  };
}
