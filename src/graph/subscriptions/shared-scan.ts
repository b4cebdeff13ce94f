/** Lists many views from one scan of the directory, by evaluating their filters and grants in the gateway. */

import { DirgraphError } from '../../common/errors.js';
import { attributeListFor } from '../../directory/attribute-list.js';
import type { Directory } from '../../directory/directory.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS, type Filter, or, termsOf } from '../../ldap/filter.js';
import { matcher } from '../../ldap/matching.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { Model } from '../../model/model.js';
import type { SearchBase } from '../paging/result-source.js';
import { FilterIndex } from './filter-index.js';
import { type EntryTable, KnownEntries, type KnownEntry, toKnownEntry } from './known-entries.js';
import { TimeSlice } from './turns.js';
import { attributesOfTerm, type ViewAccess, type ViewDefinition } from './view-definition.js';

/** A view that is to be listed. */
export interface Listing {
  readonly definition: ViewDefinition;
  /** From a subscriber who has just been authenticated, so a password in it is current. */
  readonly access: ViewAccess;
  readonly signal: AbortSignal;
}

interface Scan {
  readonly model: Model;
  readonly table: EntryTable;
  readonly openSource: (signal: AbortSignal) => Directory;
  readonly visibleEntry: (entry: Entry) => Entry | null;
  readonly searchBases: readonly SearchBase[];
  /** The most entries for one view, and for the whole scan. */
  readonly limit: number;
  readonly maxScanned: number;
  readonly signal: AbortSignal;
}

/** One view's part of the scan. */
interface Collector {
  readonly listing: Listing;
  readonly matches: (entry: Entry) => boolean;
  readonly entries: KnownEntries;
}

/** A server may test every term on every entry. Past this many, reading all the entries is quicker. */
const MAX_TERMS = 256;

/** Every listing must have `canShareScan`. One that exceeds the limit, or is aborted, is left out of the result. */
export async function scanForAll(
  listings: readonly Listing[],
  scan: Scan,
): Promise<Map<Listing, KnownEntries>> {
  const { model, table, signal } = scan;
  const index = new FilterIndex<Collector>(model.subschema);
  const collectors = new Set<Collector>();
  const slice = new TimeSlice();
  for (const listing of listings) {
    if (slice.isOver()) await slice.next();
    const { filter, prefilter } = listing.definition;
    const collector = {
      listing,
      matches: matcher(filter, model.subschema),
      entries: new KnownEntries(table),
    };
    collectors.add(collector);
    index.add(collector, prefilter);
  }
  const drop = (collector: Collector): void => {
    collectors.delete(collector);
    index.delete(collector);
    collector.entries.clear();
  };

  async function collect(page: readonly Entry[]): Promise<void> {
    const positionsByCollector = new Map<Collector, number[]>();
    for (const [position, entry] of page.entries()) {
      if (slice.isOver()) await slice.next();
      for (const collector of index.candidates(entry)) {
        const positions = positionsByCollector.get(collector);
        if (positions) positions.push(position);
        else positionsByCollector.set(collector, [position]);
      }
    }
    const pageByAccess = new Map<string, readonly (Entry | null)[]>();
    const known = new Array<KnownEntry | undefined>(page.length);
    for (const [collector, positions] of positionsByCollector) {
      if (slice.isOver()) await slice.next();
      const { listing, matches, entries } = collector;
      let authorized = pageByAccess.get(listing.access.key);
      if (!authorized)
        pageByAccess.set(listing.access.key, (authorized = await listing.access.authorize(page, signal)));
      for (const position of positions) {
        const entry = authorized[position];
        if (entry && matches(entry)) entries.add((known[position] ??= toKnownEntry(model, entry)));
      }
      if (entries.size > scan.limit || listing.signal.aborted) drop(collector);
    }
  }

  const query = {
    filter: unionOfFilters(listings),
    attributeList: attributeListFor(attributesFor(model, listings)),
  };
  let scanned = 0;
  try {
    for (const { base, scope } of scan.searchBases) {
      await scan.openSource(signal).stream?.({ base, ...query }, async ({ entries }) => {
        scanned += entries.length;
        if (scanned > scan.maxScanned || collectors.size === 0)
          throw new DirgraphError(
            'LIMIT_EXCEEDED',
            'The scan has read more entries than its views can hold.',
          );
        await collect(
          entries.flatMap((entry) => (entry.dn.isWithin(base, scope) && scan.visibleEntry(entry)) || []),
        );
      });
    }
  } catch (error) {
    if (collectors.size === 0) return new Map();
    for (const collector of collectors) {
      if (slice.isOver()) await slice.next();
      drop(collector);
    }
    throw error;
  }
  return new Map([...collectors].map(({ listing, entries }) => [listing, entries]));
}

function unionOfFilters(listings: readonly Listing[]): Filter {
  const distinct = new Map(
    listings.map(({ definition: { prefilter } }) => [printFilter(prefilter), prefilter]),
  );
  const union = or([...distinct.values()]);
  return termsOf(union).length > MAX_TERMS ? ALWAYS : union;
}

function attributesFor(model: Model, listings: readonly Listing[]): string[] {
  const terms = listings.flatMap(({ definition }) => termsOf(definition.filter));
  const termByAttribute = new Map(terms.map((term) => [term.attribute, term]));
  const types = [...termByAttribute.values()].flatMap((term) => attributesOfTerm(model, term) ?? []);
  return [
    ...[...model.attributesFor.id, ...types].map(({ name }) => name),
    ...listings.flatMap(({ access }) => access.attributes),
  ];
}
