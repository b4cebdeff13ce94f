/** `countBy`: how many entries of a whole list have each value of a field. */

import { heapPressureError } from '../../common/heap.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { type MapDraft, PatchedMap } from '../../common/patched-map.js';
import { mapInSlices } from '../../common/slices.js';
import type { Entry } from '../../ldap/entry.js';
import { equalityKey } from '../../ldap/matching.js';
import type { Subschema } from '../../ldap/subschema.js';
import { decode } from '../../ldap/syntaxes.js';
import type { Graph } from '../graph.js';
import { ListMemo } from '../list-memo.js';
import { compareKeys, type Ordering } from './order.js';
import type { ResultSource } from './result-source.js';

export interface ValueCount {
  /** Null counts the entries that have no value. */
  readonly value: string | null;
  readonly count: number;
}

export type CountedField = Pick<Ordering, 'by' | 'kind'>;

/** The count of values that the matching rule holds equal. `value` is their most common spelling. */
interface Bucket extends ValueCount {
  /** Undefined if there is only one. */
  readonly spellings?: readonly ValueCount[] | undefined;
}

interface Tally {
  readonly buckets: PatchedMap<Bucket>;
  /** The result for the largest `first` so far. */
  ranking?: { readonly first: number; readonly counts: readonly ValueCount[] };
}

const MAX_TALLIES_PER_LIST = 4;
const tallies = new ListMemo<Tally>(MAX_TALLIES_PER_LIST);

/** The `first` most common values: largest count first, and ties by value. */
export function countBy(
  graph: Graph,
  source: ResultSource,
  { field, first }: { field: CountedField; first: number },
): MaybePromise<readonly ValueCount[]> {
  const { task, model } = graph;
  const attributes = field.by === 'dn' ? [] : field.by;
  const count = (buckets: MapDraft<Bucket>, entry: Entry, change: 1 | -1): void => {
    for (const [key, value] of valuesByKey(entry, field, model.subschema))
      buckets.set(key, withChange(buckets.get(key), value, change));
  };
  const tallied = graph.withScanSlot((slot) =>
    andThen(source.rows(attributes, slot), (rows): MaybePromise<Tally> => {
      const buckets = new Map<string, Bucket | undefined>();
      const countAll = (entries: readonly Entry[]): MaybePromise<void> => {
        const error = buckets.size > 0 ? heapPressureError() : undefined;
        if (error) throw error;
        return andThen(
          mapInSlices(task, entries, (entry) => count(buckets, entry, 1)),
          () => undefined,
        );
      };
      const finish = (): Tally => ({ buckets: new PatchedMap(buckets) });
      if (!rows) return source.forEachBatch(attributes, slot, countAll).then(finish);
      return tallies.get({
        name: field.by === 'dn' ? 'dn' : `${field.kind} ${attributes.map(({ key }) => key).join()}`,
        lists: [rows.entries],
        slot,
        build: () => andThen(countAll(rows.entries), finish),
        patch(earlier, [changes]) {
          const edited = earlier.buckets.edit((draft) => {
            for (const entry of changes?.removed ?? []) count(draft, entry, -1);
            for (const entry of changes?.added ?? []) count(draft, entry, 1);
          });
          return edited && { buckets: edited };
        },
      });
    }),
  );
  return andThen(tallied, (tally) => largest(graph, tally, field, first));
}

/** An entry's values as a field shows them, by a key that is equal for equal values. With none, it has one null. */
function valuesByKey(
  entry: Entry,
  { by, kind }: CountedField,
  subschema: Subschema,
): Map<string, string | null> {
  const values = new Map<string, string | null>();
  if (by === 'dn') return values.set(entry.dn.key, entry.dn.text);
  for (const type of by) {
    for (const stored of entry.values(type.key)) {
      const value = decode(kind, stored, type.syntax) ?? null;
      if (value === null) continue;
      // Any other kind of value is decoded to one canonical form.
      const isText = kind === 'string' || kind === 'postalAddress';
      const key = (isText ? equalityKey(type, stored, subschema) : undefined) ?? String(value);
      values.set(`=${key}`, String(value));
    }
    if (values.size > 0) return values;
  }
  return values.set('none', null);
}

function withChange(bucket: Bucket | undefined, value: string | null, change: 1 | -1): Bucket | undefined {
  const count = (bucket?.count ?? 0) + change;
  if (count === 0) return undefined;
  if (!bucket || (!bucket.spellings && bucket.value === value)) return { value, count };
  const earlier = bucket.spellings ?? [bucket];
  const own = { value, count: (earlier.find((each) => each.value === value)?.count ?? 0) + change };
  // Ties go by code units, so that the spelling does not depend on the order in which a server sends entries.
  const spellings = [own, ...earlier.filter((each) => each.value !== value)]
    .filter((each) => each.count > 0)
    .sort((a, b) => b.count - a.count || (String(a.value) < String(b.value) ? -1 : 1));
  return { value: spellings[0]?.value ?? null, count, spellings };
}

/** Selects the largest buckets without sorting all of them, as there may be one for each entry. */
function largest(
  { task }: Graph,
  tally: Tally,
  { kind }: CountedField,
  first: number,
): MaybePromise<readonly ValueCount[]> {
  if (tally.ranking && tally.ranking.first >= first) return tally.ranking.counts.slice(0, first);
  const compare = (a: ValueCount, b: ValueCount): number => {
    if (a.count !== b.count) return b.count - a.count;
    if (a.value === null || b.value === null) return a.value === null ? 1 : -1;
    const byKind = kind === 'boolean' ? 0 : compareKeys(a.value, b.value, kind);
    return byKind || (a.value < b.value ? -1 : 1);
  };
  let kept: ValueCount[] = [];
  let smallest: ValueCount | undefined;
  const consider = (bucket: Bucket): void => {
    if ((smallest && compare(bucket, smallest) > 0) || kept.push(bucket) <= 2 * first) return;
    kept = kept.sort(compare).slice(0, first);
    smallest = kept.at(-1);
  };
  return andThen(mapInSlices(task, tally.buckets.values(), consider), () => {
    const counts = kept.sort(compare).slice(0, first);
    tally.ranking = { first, counts };
    return counts;
  });
}
