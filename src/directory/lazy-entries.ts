/**
 * Search results whose `entries` are a `LazyList`. Reading that property makes the array, so any code can use such a
 * result. Code on the way to a count or a sorted page uses the functions here instead, and so copies nothing.
 */

import type { Entry } from '../ldap/entry.js';
import { LazyList } from './list-edits.js';

interface HasEntries {
  readonly entries: readonly Entry[];
}

/**
 * The list of each lazy result. It is not a property, because `{ ...result, entries: fewer }` would then carry the
 * unfiltered list along.
 */
const lazyLists = new WeakMap<HasEntries, LazyList<Entry>>();

/** PERF: one getter for all results. With a getter of its own, V8 would make each result a slow dictionary object. */
const LAZY_ENTRIES: PropertyDescriptor = {
  enumerable: true,
  get(this: HasEntries) {
    return lazyLists.get(this)?.toArray();
  },
};

export function withLazyEntries<Rest extends object>(list: LazyList<Entry>, rest: Rest): Rest & HasEntries {
  if (list.isArray) return { entries: list.toArray(), ...rest };
  // Cast: `defineProperty` does not add to the type.
  const result = Object.defineProperty({ ...rest }, 'entries', LAZY_ENTRIES) as Rest & HasEntries;
  lazyLists.set(result, list);
  return result;
}

/** Undefined if the result was made with an array. */
export function lazyEntriesOf(result: HasEntries): LazyList<Entry> | undefined {
  return lazyLists.get(result);
}

export function entryListOf(result: HasEntries): LazyList<Entry> {
  return lazyLists.get(result) ?? LazyList.of(result.entries);
}

export function countEntries(result: HasEntries): number {
  return (lazyLists.get(result) ?? result.entries).length;
}
