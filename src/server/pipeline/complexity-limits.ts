/** Limits a document's depth, aliases and size, counted as if its fragments were expanded. It takes linear time. */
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

interface Complexity {
  depth: number;
  /** As `depth`, with each fragment a level too. */
  nesting: number;
  aliases: number;
  /** The number of selections and argument values. */
  size: number;
  /** How many fields have a name in `TYPE_LISTS`, and how many of those lie on one path. */
  typeLists: number;
  typeListDepth: number;
}

const ZERO: Complexity = { depth: 0, nesting: 0, aliases: 0, size: 0, typeLists: 0, typeListDepth: 0 };

// Introspection has its own limits, since tools nest `ofType` deeply and harmlessly. It is these
// lists that multiply a response: each leads from one type to many. GraphiQL uses five, two deep.
const TYPE_LISTS = new Set(['types', 'fields', 'inputFields', 'interfaces', 'possibleTypes']);
const MAX_TYPE_LISTS = 50;
const MAX_TYPE_LIST_DEPTH = 2;

/** A response repeats an alias for each entry. */
const MAX_ALIAS_LENGTH = 256;

function sizeOfValue(value: ValueNode): number {
  if (value.kind === Kind.LIST) return value.values.reduce((sum, item) => sum + sizeOfValue(item), 1);
  if (value.kind === Kind.OBJECT)
    return value.fields.reduce((sum, field) => sum + sizeOfValue(field.value), 1);
  return 1;
}

function sizeOfArguments(selection: SelectionNode): number {
  const nodes = [...(selection.kind === Kind.FIELD ? [selection] : []), ...(selection.directives ?? [])];
  return nodes
    .flatMap((node) => node.arguments ?? [])
    .reduce((sum, { value }) => sum + sizeOfValue(value), 0);
}

class Measurer {
  private readonly byFragment = new Map<string, Complexity>();

  constructor(private readonly fragments: Fragments) {}

  measureSelectionSet({ selections }: SelectionSetNode, level: number): Complexity {
    if (level > MAX_NESTING_DEPTH) throw nestedTooDeeply();
    const total = { ...ZERO };
    for (const selection of selections) {
      const part = this.measureSelection(selection, level + 1);
      total.depth = Math.max(total.depth, part.depth);
      total.nesting = Math.max(total.nesting, part.nesting + 1);
      total.typeListDepth = Math.max(total.typeListDepth, part.typeListDepth);
      total.aliases += part.aliases;
      total.typeLists += part.typeLists;
      total.size += part.size + 1 + sizeOfArguments(selection);
    }
    if (total.nesting > MAX_NESTING_DEPTH) throw nestedTooDeeply();
    return total;
  }

  private measureSelection(selection: SelectionNode, level: number): Complexity {
    if (selection.kind === Kind.FIELD) return this.measureField(selection, level);
    if (selection.kind === Kind.INLINE_FRAGMENT)
      return this.measureSelectionSet(selection.selectionSet, level);
    const name = selection.name.value;
    let complexity = this.byFragment.get(name);
    if (complexity === undefined) {
      // A cycle, like an unknown fragment, counts for nothing here: validation reports both.
      this.byFragment.set(name, ZERO);
      const fragment = this.fragments.get(name);
      complexity = fragment ? this.measureSelectionSet(fragment.selectionSet, level) : ZERO;
      this.byFragment.set(name, complexity);
    }
    return complexity;
  }

  private measureField({ name, alias, selectionSet }: FieldNode, level: number): Complexity {
    if (alias && alias.value.length > MAX_ALIAS_LENGTH) {
      throw limitExceeded(
        `An alias has more than ${MAX_ALIAS_LENGTH} characters, whatever limits.aliases is. Shorten it.`,
      );
    }
    const inner = selectionSet ? this.measureSelectionSet(selectionSet, level) : ZERO;
    const complexity = { ...inner, depth: inner.depth + 1, aliases: inner.aliases + (alias ? 1 : 0) };
    if (name.value === '__schema' || name.value === '__type') return { ...complexity, depth: 1 };
    if (!selectionSet || !TYPE_LISTS.has(name.value)) return complexity;
    return {
      ...complexity,
      typeLists: complexity.typeLists + 1,
      typeListDepth: complexity.typeListDepth + 1,
    };
  }
}

function checkOperation(complexity: Complexity, limits: Limits): void {
  if (complexity.depth > limits.depth) {
    throw limitExceeded(
      `The operation is ${complexity.depth} fields deep, and the limit is ${limits.depth}. Ask for less, or raise limits.depth.`,
    );
  }
  if (complexity.aliases > limits.aliases) {
    throw limitExceeded(
      `The operation has more than ${limits.aliases} aliases. Ask for less, or raise limits.aliases.`,
    );
  }
  if (complexity.typeListDepth > MAX_TYPE_LIST_DEPTH || complexity.typeLists > MAX_TYPE_LISTS) {
    throw limitExceeded(
      `Introspection may ask for ${MAX_TYPE_LISTS} lists of types or fields, nested ${MAX_TYPE_LIST_DEPTH} deep, whatever limits.depth is. Ask for each type by its name.`,
    );
  }
}

/** What a document uses of the limits that the operations of a batch share. */
export type DocumentCost = Readonly<Pick<Complexity, 'aliases' | 'size'>>;

export function fragmentsOf({ definitions }: DocumentNode): Fragments {
  return new Map(
    definitions
      .filter((definition) => definition.kind === Kind.FRAGMENT_DEFINITION)
      .map((fragment) => [fragment.name.value, fragment]),
  );
}

export function checkComplexity(document: DocumentNode, limits: Limits): DocumentCost {
  const measurer = new Measurer(fragmentsOf(document));
  let [aliases, size] = [0, 0];
  for (const definition of document.definitions) {
    // Validation follows the spreads of a fragment that no operation uses, so it must be shallow too.
    if (definition.kind === Kind.FRAGMENT_DEFINITION)
      measurer.measureSelectionSet(definition.selectionSet, 0);
    if (definition.kind !== Kind.OPERATION_DEFINITION) continue;
    const complexity = measurer.measureSelectionSet(definition.selectionSet, 0);
    checkOperation(complexity, limits);
    aliases = Math.max(aliases, complexity.aliases);
    size += complexity.size;
  }
  if (size > maxTokens(limits)) {
    throw limitExceeded(
      `With its fragments expanded, the document has more than ${maxTokens(limits)} fields and values. Ask for less, or raise limits.body.`,
    );
  }
  return { aliases, size };
}
