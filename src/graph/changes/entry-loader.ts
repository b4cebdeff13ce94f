/** The change log's reads of the directory. They are made as the service account, beneath the cache. */

import { setImmediate as nextIteration } from 'node:timers/promises';
import { heapPressureError } from '../../common/heap.js';
import { type Directory, streamSearch } from '../../directory/directory.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';
import type { Filter } from '../../ldap/filter.js';
import type { Model } from '../../model/model.js';
import { entryId, loadEntryById } from '../entry-id.js';
import type { Graph } from '../graph.js';
import type { EntryState, EntryStates } from './entry-state.js';

export interface LoaderParts {
  readonly model: Model;
  readonly states: EntryStates;
  readonly openSource: (signal: AbortSignal) => Directory;
  /** A graph that bypasses the cache, the hide rules and the grants. */
  readonly openFreshGraph: (signal: AbortSignal) => Graph;
}

export interface LoadedEntry {
  readonly id: string;
  readonly state: EntryState;
}

/** A scan summarizes this many entries between two turns of the event loop. */
const ENTRIES_PER_TURN = 250;

export class EntryLoader {
  constructor(
    private readonly parts: LoaderParts,
    private readonly signal: AbortSignal,
  ) {}

  async loadAt(dns: readonly Dn[]): Promise<(LoadedEntry | undefined)[]> {
    const { openSource, states } = this.parts;
    const results = await openSource(this.signal).read(dns, states.attributeList, true);
    return results.map((result) => (result instanceof Entry ? this.toLoaded(result) : undefined));
  }

  /**
   * Reads each entry where it was last seen, or else finds it by its id. Null is an entry that no longer exists.
   * Undefined is one that moved again while it was being read, which the feed will report.
   */
  async load(wanted: readonly { id: string; dn: Dn }[]): Promise<(EntryState | null | undefined)[]> {
    const { model, openFreshGraph } = this.parts;
    const found = await this.loadAt(wanted.map(({ dn }) => dn));
    let graph: Graph | undefined;
    return Promise.all(
      wanted.map(async ({ id }, index) => {
        if (found[index]?.id === id) return found[index].state;
        const moved = await loadEntryById((graph ??= openFreshGraph(this.signal)), id);
        if (!moved || entryId(model, moved) !== id) return null;
        const [again] = await this.loadAt([moved.dn]);
        return again?.id === id ? again.state : undefined;
      }),
    );
  }

  /** Passes on every entry in these subtrees that matches the filter, a few at a time. */
  async scan(
    bases: readonly Dn[],
    filter: Filter,
    onEntries: (entries: readonly LoadedEntry[]) => Promise<void> | void,
  ): Promise<void> {
    const { openSource, states } = this.parts;
    for (const base of bases) {
      const search = { base, filter, attributeList: states.attributeList, scan: true };
      await streamSearch(openSource(this.signal), search, async ({ entries }) => {
        for (let start = 0; start < entries.length; start += ENTRIES_PER_TURN) {
          const error = heapPressureError();
          if (error) throw error;
          await onEntries(
            entries.slice(start, start + ENTRIES_PER_TURN).map((entry) => this.toLoaded(entry)),
          );
          await nextIteration();
          this.signal.throwIfAborted();
        }
      });
    }
  }

  toLoaded(entry: Entry): LoadedEntry {
    return { id: entryId(this.parts.model, entry), state: this.parts.states.of(entry) };
  }
}
