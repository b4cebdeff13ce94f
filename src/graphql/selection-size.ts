import { type ASTNode, type FieldNode, type GraphQLResolveInfo, Kind, visit } from 'graphql';

/** Some executors coerce a field's arguments again for each parent. This many values cost as much as one field. */
const VALUES_PER_FIELD = 4;

const sizes = new WeakMap<ASTNode, number>();

/**
 * Roughly how many fields an executor completes for one item of this field's list: all that are selected beneath it,
 * at any depth and for any type. It is 0 for a list of scalars.
 */
export function selectionSize({ fieldNodes, fragments }: GraphQLResolveInfo): number {
  return fieldNodes.reduce((sum, { selectionSet }: FieldNode) => sum + sizeOf(selectionSet, fragments), 0);
}

/** The document is valid, so its fragments have no cycle. */
function sizeOf(root: ASTNode | undefined, fragments: GraphQLResolveInfo['fragments']): number {
  if (!root) return 0;
  const known = sizes.get(root);
  if (known !== undefined) return known;
  let size = 0;
  visit(root, {
    enter(node) {
      if (node.kind === Kind.FIELD) size++;
      else if (node.kind === Kind.FRAGMENT_SPREAD) size += sizeOf(fragments[node.name.value], fragments);
      else if (node.kind.endsWith('Value')) size += 1 / VALUES_PER_FIELD;
    },
  });
  sizes.set(root, size);
  return size;
}
