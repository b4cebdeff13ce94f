import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Entry } from '../../ldap/entry.js';
import type { Graph } from '../graph.js';
import type { ResultSource } from '../paging/result-source.js';

/** One list followed by another. `rest` gets the DN keys of the first list's entries, and must leave those out. */
export function followedBy(
  graph: Graph,
  first: ResultSource,
  rest: (known: ReadonlySet<string>) => ResultSource,
): ResultSource {
  return {
    load: first.load,
    rows: () => undefined,
    firstPage: (size) =>
      andThen(first.firstPage(size), (page) => {
        if (page.more) return page;
        const known = new Set(page.entries.map(({ dn }) => dn.key));
        return andThen(rest(known).firstPage(Math.max(0, size - known.size)), ({ entries, more }) => ({
          entries: page.entries.concat(entries),
          more,
          referrals: page.referrals,
        }));
      }),
    async forEachBatch(attributes, slot, onBatch) {
      const known = new Set<string>();
      const onFirstBatch = (entries: readonly Entry[]): MaybePromise<void> => {
        for (const { dn } of entries) known.add(dn.key);
        return onBatch(entries);
      };
      const rows = await first.rows(attributes, slot);
      if (rows) await onFirstBatch(rows.entries);
      const referrals = rows?.referrals ?? (await first.forEachBatch(attributes, slot, onFirstBatch));
      let length = known.size;
      await rest(known).forEachBatch(attributes, slot, (entries) => {
        graph.checkScan((length += entries.length));
        return onBatch(entries);
      });
      return referrals;
    },
  };
}
