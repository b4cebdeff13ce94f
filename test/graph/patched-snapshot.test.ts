import fc from 'fast-check';
import { expect, test } from 'vitest';
import { comparatorFor, type SortPosition } from '../../src/graph/paging/order.js';
import {
  addPatch,
  parsePatch,
  PatchedSnapshot,
  type ResultSnapshot,
  type SnapshotPatch,
} from '../../src/graph/paging/patched-snapshot.js';
import { fuzzParameters } from '../support/fuzz.js';

const compare = comparatorFor([{ by: [], kind: 'integer', descending: false }]);
const position = (id: number, key: number): SortPosition => ({ dn: `uid=${id}`, keys: [key, null] });

/** Gives each of a run of entries a new sort key, or with null removes them. */
const edit = fc.record({ from: fc.nat(150), count: fc.nat(40), key: fc.option(fc.nat(30), { freq: 2 }) });

test('any range of a patched snapshot equals that of the list sorted afresh', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.nat(120),
      fc.array(edit, { maxLength: 12 }),
      fc.nat(200),
      fc.nat(60),
      async (size, edits, start, length) => {
        const current = new Map(Array.from({ length: size }, (_, id) => [id, position(id, id >> 2)]));
        const sorted = () => [...current.values()].sort(compare);
        const rows = sorted();
        const base: ResultSnapshot = {
          id: 'base',
          total: size,
          referrals: [],
          slice: async (a, b) => rows.slice(a, b),
        };
        let patches: readonly SnapshotPatch[] = [];
        for (const { from, count, key } of edits) {
          const ids = Array.from({ length: count }, (_, offset) => from + offset);
          const removed = ids.flatMap((id) => current.get(id) ?? []);
          for (const id of ids) current.delete(id);
          if (key !== null) for (const id of ids) current.set(id, position(id, key));
          const inserted = ids.flatMap((id) => current.get(id) ?? []);
          patches = addPatch({ baseId: 'base', patches }, { removed, inserted }, compare);
        }
        const snapshot = patches.reduce((earlier, { id, text }) => {
          const patch = parsePatch(id, text);
          expect(patch.baseId).toBe(earlier.id);
          return new PatchedSnapshot(earlier, patch, compare);
        }, base);
        expect(snapshot.total).toBe(current.size);
        expect(await snapshot.slice(start, start + length)).toEqual(sorted().slice(start, start + length));
        expect(await snapshot.slice(0, snapshot.total)).toEqual(sorted());
      },
    ),
    fuzzParameters,
  );
});

test('a thousand single changes leave at most ten patches', () => {
  let patches: readonly SnapshotPatch[] = [];
  for (let id = 0; id < 1000; id++) {
    patches = addPatch({ baseId: 'base', patches }, { removed: [], inserted: [position(id, id)] }, compare);
    expect(patches.length).toBeLessThanOrEqual(10);
  }
});
