/** Rewrites one of the gateway's own operations, such as a GraphiQL example, from declared names to public ones. */

import {
  type FieldNode,
  getNamedType,
  type GraphQLNamedType,
  type GraphQLSchema,
  isRequiredArgument,
  Kind,
  type NameNode,
  type OperationDefinitionNode,
  parse,
  print,
  type SelectionSetNode,
  type ValueNode,
} from 'graphql';
import { memberDeclaredAs } from './declared-names.js';

/**
 * Leaves out the fields and arguments that are omitted, and returns undefined if no field is left. The operation must
 * have no fragments. Comment lines before it are kept.
 */
export function publicOperation(schema: GraphQLSchema, text: string): string | undefined {
  const operation = parse(text).definitions[0] as OperationDefinitionNode;
  const selectionSet = publicSelectionSet(operation.selectionSet, schema.getRootType(operation.operation));
  if (!selectionSet) return undefined;
  const printed = print({ ...operation, selectionSet });
  return printed === print(operation) ? text : `${text.slice(0, operation.loc?.start)}${printed}\n`;
}

function nameNode(value: string): NameNode {
  return { kind: Kind.NAME, value };
}

function publicSelectionSet(
  set: SelectionSetNode,
  type: GraphQLNamedType | null | undefined,
): SelectionSetNode | undefined {
  const selections = (set.selections as readonly FieldNode[]).flatMap(
    (node) => publicField(node, type) ?? [],
  );
  return selections.length > 0 ? { ...set, selections } : undefined;
}

function publicField(node: FieldNode, parent: GraphQLNamedType | null | undefined): FieldNode | undefined {
  if (node.name.value === '__typename') return node;
  const field = memberDeclaredAs(parent, node.name.value);
  if (!field || !('args' in field)) return undefined;
  const selectionSet = node.selectionSet && publicSelectionSet(node.selectionSet, getNamedType(field.type));
  const args = (node.arguments ?? []).flatMap((argument) => {
    const definition = field.args.find(({ name }) => name === argument.name.value);
    const value = definition && publicValue(argument.value, getNamedType(definition.type));
    return value ? [{ ...argument, value }] : [];
  });
  const lacksArgument = field.args.some(
    (definition) =>
      isRequiredArgument(definition) && !args.some(({ name }) => name.value === definition.name),
  );
  if (lacksArgument || (node.selectionSet && !selectionSet)) return undefined;
  return { ...node, name: nameNode(field.name), arguments: args, selectionSet };
}

function publicValue(node: ValueNode, type: GraphQLNamedType): ValueNode | undefined {
  if (node.kind === Kind.ENUM) {
    const value = memberDeclaredAs(type, node.value)?.name;
    return value === undefined ? undefined : { ...node, value };
  }
  if (node.kind !== Kind.OBJECT) return node;
  const fields = node.fields.flatMap((fieldNode) => {
    const field = memberDeclaredAs(type, fieldNode.name.value);
    const value = field && 'type' in field && publicValue(fieldNode.value, getNamedType(field.type));
    return value ? [{ ...fieldNode, name: nameNode(field.name), value }] : [];
  });
  return fields.length > 0 ? { ...node, fields } : undefined;
}
