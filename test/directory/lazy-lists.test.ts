import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DerivedLists } from '../../src/directory/derived-lists.js';
import { countEntries, lazyEntriesOf, withLazyEntries } from '../../src/directory/lazy-entries.js';
import { LazyList } from '../../src/directory/list-edits.js';
import { parseDn } from '../../src/ldap/dn.js';
import { Entry } from '../../src/ldap/entry.js';
import { fuzzParameters } from '../support/fuzz.js';

let count = 0;
const newEntry = () => Entry.of(parseDn(`cn=${count++}`), []);
const ENTRIES = Array.from({ length: 400 }, newEntry);
const namesOf = (entries: readonly Entry[]) => entries.map(({ dn }) => dn.text).sort();

const step = fc.record({
  removed: fc.array(fc.nat(), { maxLength: 3 }),
  replaced: fc.array(fc.nat(), { maxLength: 3 }),
  added: fc.nat(2),
  use: fc.constantFrom('none', 'lazily', 'as an array'),
});

test.each([
  { view: 'leaves every entry as it is', viewOf: (entry: Entry) => entry },
  { view: 'hides some entries', viewOf: (entry: Entry) => (entry.dn.text.endsWith('7') ? null : entry) },
  {
    view: 'hides some new entries only',
    viewOf: (entry: Entry) => (/\d{3}7$/.test(entry.dn.text) ? null : entry),
  },
])('every revision of a list keeps its items, and so does a view that $view', ({ viewOf }) => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 12 }), (steps) => {
      const lists = new DerivedLists();
      let expected = [...ENTRIES];
      let list = LazyList.of([...ENTRIES]);
      lists.set(list.toArray(), ENTRIES.map(viewOf));
      const revisions: [LazyList<Entry>, readonly Entry[]][] = [];
      for (const { removed, replaced, added, use } of steps) {
        // Counted from the end, so that an added entry is often edited again.
        const at = (index: number) => expected.at(-1 - (index % 2 === 0 ? index % 6 : index % 300))!;
        const edits = {
          replaced: new Map([
            ...removed.map((index) => [at(index), undefined] as const),
            ...replaced.map((index) => [at(index), newEntry()] as const),
          ]),
          added: Array.from({ length: added }, newEntry),
        };
        expected = expected
          .flatMap((entry) => (edits.replaced.has(entry) ? (edits.replaced.get(entry) ?? []) : entry))
          .concat(edits.added);
        list = list.withEdits(edits);
        revisions.push([list, expected]);
        const visible = expected.filter(viewOf);
        if (use === 'lazily') revisions.push([lists.getLazily(list, viewOf)!, visible]);
        if (use === 'as an array') revisions.push([LazyList.of(lists.get(list.toArray(), viewOf)!), visible]);
      }
      for (const [each, items] of revisions) {
        expect(each.length).toBe(items.length);
        expect(namesOf(each.toArray()).join()).toBe(namesOf(items).join());
        expect(LazyList.of(each.toArray())).toBe(each);
      }
    }),
    { ...fuzzParameters, numRuns: fuzzParameters.numRuns / 3 },
  );
});

test('counting a patched list copies nothing, and a copy of its result with other entries has only those', () => {
  const list = LazyList.of([...ENTRIES]).withEdits({
    replaced: new Map([[ENTRIES[0]!, undefined]]),
    added: [],
  });
  const result = withLazyEntries(list, { more: false });
  expect([countEntries(result), list.isArray]).toEqual([399, false]);
  const filtered = { ...result, entries: ENTRIES.slice(1, 3) };
  expect([countEntries(filtered), lazyEntriesOf(filtered)]).toEqual([2, undefined]);
  expect(result.entries).toEqual(ENTRIES.slice(1));
});
