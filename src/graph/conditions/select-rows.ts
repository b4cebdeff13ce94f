/** Filters a cached list by a test that depends on other cached lists, and keeps the result up to date. */

import { concatenated } from '../../common/lists.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import { applyListEdits } from '../../directory/list-edits.js';
import type { Entry } from '../../ldap/entry.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { ListMemo, type RowChanges } from '../list-memo.js';
import type { Scheduling } from './row-index.js';

export interface RowTest {
  /** Equal only for two tests that give the same results when their inputs are the same. */
  readonly name: string;
  /** What `accepts` reads, apart from the DN and `objectClass`. */
  readonly attributes: readonly AttributeType[];
  readonly inputs: readonly TestInput[];
  readonly accepts: (row: Entry) => boolean;
}

/** A list that a test depends on. */
export interface TestInput {
  readonly rows: readonly Entry[];
  /** The rows of `tested` whose result may differ now that `changed` have been added to `rows` or removed from it. */
  affectedRows(changed: readonly Entry[], tested: readonly Entry[]): MaybePromise<readonly Entry[]>;
}

interface Selection {
  readonly rows: readonly Entry[];
  /** The same rows. It is made at the first change, and then edited and passed on to each later selection. */
  readonly rowSet?: Set<Entry>;
}

const MAX_SELECTIONS_PER_LIST = 16;
const selections = new ListMemo<Selection>(MAX_SELECTIONS_PER_LIST);

/** Few, because a nested test of one row may go through a whole list. */
const ROWS_PER_CHECK = 4;

/** The rows that pass the test. It is the same array while they are the same, and then an edit of that array. */
export function selectRows(
  { task, slot }: Scheduling,
  rows: readonly Entry[],
  test: RowTest,
): MaybePromise<readonly Entry[]> {
  const testAll = (some: readonly Entry[]): MaybePromise<boolean[]> =>
    mapInSlices(task, some, test.accepts, ROWS_PER_CHECK);
  const selection = selections.get({
    name: test.name,
    lists: [rows, ...test.inputs.map((input) => input.rows)],
    slot,
    build: () =>
      andThen(testAll(rows), (results) => ({ rows: rows.filter((_row, index) => results[index]) })),
    patch(earlier, changes) {
      const [own, ...ofInputs] = changes as [RowChanges, ...RowChanges[]];
      const affected = mapAll(ofInputs, ({ removed, added }, index) =>
        removed.length + added.length === 0
          ? []
          : (test.inputs[index] as TestInput).affectedRows([...removed, ...added], rows),
      );
      return andThen(affected, (lists) => {
        const retested = [...new Set(concatenated([own.added, ...lists]))];
        return andThen(testAll(retested), (results) => edit(earlier, own.removed, retested, results));
      });
    },
  });
  return andThen(selection, (selected) => selected.rows);
}

function edit(
  { rows, rowSet = new Set(rows) }: Selection,
  removed: readonly Entry[],
  retested: readonly Entry[],
  results: readonly boolean[],
): Selection {
  const replaced = new Map<Entry, Entry | undefined>();
  const added: Entry[] = [];
  const removedByKey = new Map<string, Entry>();
  const remove = (row: Entry): void => {
    if (!rowSet.delete(row)) return;
    replaced.set(row, undefined);
    removedByKey.set(row.dn.key, row);
  };
  removed.forEach(remove);
  for (const [index, row] of retested.entries()) {
    if (!results[index]) remove(row);
    else if (!rowSet.has(row)) {
      rowSet.add(row);
      // A row that was modified keeps its place.
      const old = removedByKey.get(row.dn.key);
      if (old) replaced.set(old, row);
      else added.push(row);
    }
  }
  return {
    rows: replaced.size + added.length === 0 ? rows : applyListEdits(rows, { replaced, added }),
    rowSet,
  };
}
