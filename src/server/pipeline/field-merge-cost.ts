/**
 * To see that fields can be merged (GraphQL, section 5.3.2), graphql-js compares each with every
 * other of its name, and each fragment with every other beside it: a few thousand repeats take
 * seconds. This counts that work first, and stops counting as soon as it is too much.
 */
import { type DocumentNode, type FieldNode, Kind, type SelectionSetNode, visit } from 'graphql';
import type { Fragments } from './complexity-limits.js';
import { limitExceeded } from './limits.js';

const MAX_STEPS = 500_000;

/** Comparing two fields prints their arguments and lists their selections. */
function stepsToCompare({ arguments: args = [], selectionSet }: FieldNode): number {
  const argumentLength = args.reduce((sum, { loc }) => sum + (loc ? loc.end - loc.start : 0), 0);
  return 1 + argumentLength + (selectionSet?.selections.length ?? 0);
}

/** The document must have no cycle of fragments. */
export function checkFieldMergeCost(document: DocumentNode, fragments: Fragments): void {
  let steps = 0;

  function addSteps(count: number): void {
    steps += count;
    if (steps <= MAX_STEPS) return;
    throw limitExceeded(
      'The document repeats fields or fragments too often to be checked, whatever limits.body is. Ask for each field once.',
    );
  }

  function merge(sets: SelectionSetNode[]): void {
    const byName = new Map<string, FieldNode[]>();
    const visitedFragments = new Set<string>();
    let [selections, spreads] = [0, 0];
    // `sets` grows as fragments are met.
    for (const set of sets) {
      selections += set.selections.length;
      for (const selection of set.selections) {
        if (selection.kind === Kind.FIELD) {
          const name = (selection.alias ?? selection.name).value;
          const sameName = byName.get(name);
          if (sameName) sameName.push(selection);
          else byName.set(name, [selection]);
        } else if (selection.kind === Kind.INLINE_FRAGMENT) {
          sets.push(selection.selectionSet);
        } else {
          spreads++;
          const fragment = fragments.get(selection.name.value);
          if (fragment && !visitedFragments.has(fragment.name.value)) sets.push(fragment.selectionSet);
          visitedFragments.add(selection.name.value);
        }
      }
    }
    addSteps(selections * (1 + spreads));
    for (const fields of byName.values()) {
      if (fields.length === 1) continue;
      addSteps((fields.length - 1) * fields.reduce((sum, field) => sum + stepsToCompare(field), 0));
      merge(fields.flatMap((field) => field.selectionSet ?? []));
    }
  }

  visit(document, { SelectionSet: (set) => merge([set]) });
}
