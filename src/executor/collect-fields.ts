/**
 * Field collection (GraphQL, section 6.3.2). graphql-js 16 has it only in a private CommonJS module. A bundler takes
 * the rest of graphql-js from its ES build, so importing that module would put a second copy in the bundle.
 */
import {
  type FieldNode,
  type FragmentDefinitionNode,
  getDirectiveValues,
  GraphQLIncludeDirective,
  type GraphQLObjectType,
  type GraphQLSchema,
  GraphQLSkipDirective,
  isAbstractType,
  Kind,
  type NamedTypeNode,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql';
import type { Variables } from './values.js';

/** The fields that `parents` select from an object of `type`, by response key and in the document's order. */
export function collectFields(
  { schema, fragments }: { schema: GraphQLSchema; fragments: Record<string, FragmentDefinitionNode> },
  parents: readonly { readonly selectionSet?: SelectionSetNode }[],
  type: GraphQLObjectType,
  variables: Variables,
): Map<string, FieldNode[]> {
  const fields = new Map<string, FieldNode[]>();
  const visitedFragments = new Set<string>();

  function applies(condition: NamedTypeNode | undefined): boolean {
    if (!condition) return true;
    const named = schema.getType(condition.name.value);
    return named === type || (isAbstractType(named) && schema.isSubType(named, type));
  }

  function collect({ selectionSet }: (typeof parents)[number]): void {
    for (const selection of selectionSet?.selections ?? []) {
      if (selection.kind === Kind.FRAGMENT_SPREAD && visitedFragments.has(selection.name.value)) continue;
      if (!isIncluded(selection, variables)) continue;
      if (selection.kind === Kind.FIELD) {
        const key = (selection.alias ?? selection.name).value;
        const sameKey = fields.get(key);
        if (sameKey) sameKey.push(selection);
        else fields.set(key, [selection]);
      } else if (selection.kind === Kind.INLINE_FRAGMENT) {
        if (applies(selection.typeCondition)) collect(selection);
      } else {
        visitedFragments.add(selection.name.value);
        const fragment = fragments[selection.name.value];
        if (fragment && applies(fragment.typeCondition)) collect(fragment);
      }
    }
  }

  parents.forEach(collect);
  return fields;
}

function isIncluded(selection: SelectionNode, variables: Variables): boolean {
  return (
    getDirectiveValues(GraphQLSkipDirective, selection, variables)?.if !== true &&
    getDirectiveValues(GraphQLIncludeDirective, selection, variables)?.if !== false
  );
}
