/**
 * Coerces variables and arguments (GraphQL, sections 6.1.2 and 6.4.1).
 *
 * PERF: valid, non-null scalars go through a coercer that is prepared once for each plan, which is worth 7% of the
 * throughput of a small warm query. Everything else, and so every error, is left to graphql-js.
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
export type VariableCoercer = (rawValues: Variables) => {
  coerced?: Variables;
  errors?: readonly GraphQLError[];
};
/** Throws if an argument cannot be coerced. */
export type ArgumentCoercer = (variables: Variables) => object;

/** Gives one coerced value. If there is no getter, or it returns undefined, graphql-js coerces all the values. */
type ValueGetter = ((rawValues: Variables) => unknown) | undefined;

export const MAX_VARIABLE_ERRORS = 50;

export function variableCoercer(
  schema: GraphQLSchema,
  definitions: readonly VariableDefinitionNode[],
): VariableCoercer {
  const coerceFast = fastCoercer(
    definitions.map(({ variable: { name }, type: node }) => {
      const type = getNullableType(typeFromAST(schema, node));
      if (!isLeafType(type)) return [name.value, undefined];
      const get: ValueGetter = (rawValues) => {
        const value = getVariable(rawValues, name.value);
        return value === undefined ? undefined : type.parseValue(value);
      };
      return [name.value, get];
    }),
  );
  return (rawValues) => {
    const coerced = coerceFast(rawValues);
    return coerced
      ? { coerced }
      : getVariableValues(schema, definitions, rawValues, { maxErrors: MAX_VARIABLE_ERRORS });
  };
}

export function argumentCoercer(
  field: GraphQLField<unknown, unknown>,
  node: FieldNode,
  immutableScalars: readonly string[],
): ArgumentCoercer {
  const coerceFast = fastCoercer(
    field.args.flatMap((argument): [string, ValueGetter][] => {
      const valueNode = node.arguments?.find(({ name }) => name.value === argument.name)?.value;
      if (valueNode) return [[argument.name, argumentGetter(valueNode, argument, immutableScalars)]];
      return argument.defaultValue === undefined ? [] : [[argument.name, () => argument.defaultValue]];
    }),
  );
  return (variables) => coerceFast(variables) ?? getArgumentValues(field, node, variables);
}

function argumentGetter(
  node: ValueNode,
  argument: GraphQLArgument,
  immutableScalars: readonly string[],
): ValueGetter {
  if (node.kind === Kind.VARIABLE) return (variables) => getVariable(variables, node.name.value);
  const type = getNullableType(argument.type);
  // Requests share the value, so it must be one that is the same each time and that no resolver can change.
  const isConstant =
    isEnumType(type) ||
    (isScalarType(type) && (isSpecifiedScalarType(type) || immutableScalars.includes(type.name)));
  const value: unknown = isConstant ? valueFromAST(node, argument.type) : undefined;
  return value === undefined ? undefined : () => value;
}

/** Undefined if the variable is missing or null. */
function getVariable(variables: Variables, name: string): unknown {
  return Object.hasOwn(variables, name) ? (variables[name] ?? undefined) : undefined;
}

function fastCoercer(
  getters: readonly (readonly [name: string, get: ValueGetter])[],
): (rawValues: Variables) => Variables | undefined {
  if (getters.some(([name, get]) => !get || name === '__proto__')) return () => undefined;
  const parts = getters.map(([name, get]) => ({ name, get }));
  return (rawValues) => {
    const values: Record<string, unknown> = {};
    try {
      for (const { name, get } of parts)
        if ((values[name] = get?.(rawValues)) === undefined) return undefined;
    } catch {
      return undefined;
    }
    return values;
  };
}
