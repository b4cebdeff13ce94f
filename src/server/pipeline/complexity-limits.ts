/** Depth, aliases and size as they are with fragments expanded, in time linear in the document. */
import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
  type ValueNode,
} from 'graphql';
import { MAX_NESTING_DEPTH, limitExceeded, type Limits, maxTokens, nestedTooDeeply } from './limits.js';

export type Fragments = ReadonlyMap<string, FragmentDefinitionNode>;

interface Shape {
  depth: number;
  /** As `depth`, with each fragment a level too. */
  nesting: number;
  aliases: number;
  size: number;
  /** How many fields have a name in `TYPE_LISTS`, and how many of those lie on one path. */
  typeLists: number;
  typeListDepth: number;
}

const NOTHING: Shape = { depth: 0, nesting: 0, aliases: 0, size: 0, typeLists: 0, typeListDepth: 0 };

// Introspection has its own bounds, since tools nest `ofType` deeply and harmlessly. It is these
// lists that multiply an answer: each leads from one type to many. GraphiQL uses five, two deep.
const TYPE_LISTS = new Set(['types', 'fields', 'inputFields', 'interfaces', 'possibleTypes']);
const MAX_TYPE_LISTS = 50;
const MAX_TYPE_LIST_DEPTH = 2;

/** An answer repeats it for each entry. */
const MAX_ALIAS_LENGTH = 256;

function sizeOfValue(value: ValueNode): number {
  if (value.kind === Kind.LIST) return value.values.reduce((sum, item) => sum + sizeOfValue(item), 1);
  if (value.kind === Kind.OBJECT)
    return value.fields.reduce((sum, field) => sum + sizeOfValue(field.value), 1);
  return 1;
}

function sizeOfArguments(selection: SelectionNode): number {
  const holders = [...(selection.kind === Kind.FIELD ? [selection] : []), ...(selection.directives ?? [])];
  return holders
    .flatMap((holder) => holder.arguments ?? [])
    .reduce((sum, { value }) => sum + sizeOfValue(value), 0);
}

class Measurer {
  private readonly measured = new Map<string, Shape>();

  constructor(private readonly fragments: Fragments) {}

  selections({ selections }: SelectionSetNode, level: number): Shape {
    if (level > MAX_NESTING_DEPTH) throw nestedTooDeeply();
    const whole = { ...NOTHING };
    for (const selection of selections) {
      const part = this.selection(selection, level + 1);
      whole.depth = Math.max(whole.depth, part.depth);
      whole.nesting = Math.max(whole.nesting, part.nesting + 1);
      whole.typeListDepth = Math.max(whole.typeListDepth, part.typeListDepth);
      whole.aliases += part.aliases;
      whole.typeLists += part.typeLists;
      whole.size += part.size + 1 + sizeOfArguments(selection);
    }
    if (whole.nesting > MAX_NESTING_DEPTH) throw nestedTooDeeply();
    return whole;
  }

  private selection(selection: SelectionNode, level: number): Shape {
    if (selection.kind === Kind.FIELD) return this.field(selection, level);
    if (selection.kind === Kind.INLINE_FRAGMENT) return this.selections(selection.selectionSet, level);
    const name = selection.name.value;
    let shape = this.measured.get(name);
    if (shape === undefined) {
      // A cycle, like an unknown fragment, counts for nothing here: validation reports both.
      this.measured.set(name, NOTHING);
      const fragment = this.fragments.get(name);
      shape = fragment ? this.selections(fragment.selectionSet, level) : NOTHING;
      this.measured.set(name, shape);
    }
    return shape;
  }

  private field({ name, alias, selectionSet }: FieldNode, level: number): Shape {
    if (alias && alias.value.length > MAX_ALIAS_LENGTH) {
      throw limitExceeded(
        `An alias has more than ${MAX_ALIAS_LENGTH} characters, whatever limits.aliases is. Shorten it.`,
      );
    }
    const inner = selectionSet ? this.selections(selectionSet, level) : NOTHING;
    const shape = { ...inner, depth: inner.depth + 1, aliases: inner.aliases + (alias ? 1 : 0) };
    if (name.value === '__schema' || name.value === '__type') return { ...shape, depth: 1 };
    if (!selectionSet || !TYPE_LISTS.has(name.value)) return shape;
    return { ...shape, typeLists: shape.typeLists + 1, typeListDepth: shape.typeListDepth + 1 };
  }
}

function checkOperation(shape: Shape, limits: Limits): void {
  if (shape.depth > limits.depth) {
    throw limitExceeded(
      `The operation is ${shape.depth} fields deep, and the most is ${limits.depth}. Ask for less, or raise limits.depth.`,
    );
  }
  if (shape.aliases > limits.aliases) {
    throw limitExceeded(
      `The operation has more than ${limits.aliases} aliases. Ask for less, or raise limits.aliases.`,
    );
  }
  if (shape.typeListDepth > MAX_TYPE_LIST_DEPTH || shape.typeLists > MAX_TYPE_LISTS) {
    throw limitExceeded(
      `Introspection may ask for ${MAX_TYPE_LISTS} lists of types or fields, nested ${MAX_TYPE_LIST_DEPTH} deep, whatever limits.depth is. Ask for each type by its name.`,
    );
  }
}

export function checkShape(document: DocumentNode, fragments: Fragments, limits: Limits): void {
  const measurer = new Measurer(fragments);
  let size = 0;
  for (const definition of document.definitions) {
    // Validation follows the spreads of a fragment that no operation uses, so it must be shallow too.
    if (definition.kind === Kind.FRAGMENT_DEFINITION) measurer.selections(definition.selectionSet, 0);
    if (definition.kind !== Kind.OPERATION_DEFINITION) continue;
    const shape = measurer.selections(definition.selectionSet, 0);
    checkOperation(shape, limits);
    size += shape.size;
  }
  if (size > maxTokens(limits)) {
    throw limitExceeded(
      `With its fragments expanded, the document has more than ${maxTokens(limits)} fields and values. Ask for less, or raise limits.body.`,
    );
  }
}
