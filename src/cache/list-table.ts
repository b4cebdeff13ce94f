/** The answers of searches and of `holders`: lists of DNs whose entries are cached apart, or lists of rows. */

import {
  type Directory,
  type Found,
  type Holding,
  NOTHING_FOUND,
  type Search,
} from '../directory/directory.js';
import { concatenated } from '../common/lists.js';
import type { Selection } from '../directory/selection.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry, Value } from '../ldap/entry.js';
import { hasCode } from '../ldap/errors.js';
import { type Filter, termsOf } from '../ldap/filter.js';
import { printFilter } from '../ldap/print-filter.js';
import { linksBehind, linksBehindFilter } from './back-links.js';
import { ChangedHolders } from './changed-holders.js';
import type { Effects, Verdict } from './effects.js';
import type { TableContext } from './entry-table.js';
import { compact, sizeOfDn, sizeOfEntry, sizeOfText } from './footprint.js';
import type { Touch } from './history.js';
import type { Stamp, Table } from './table.js';

export interface List extends Omit<Found, 'entries'> {
  readonly dns: readonly Dn[];
  /** The key of one more entry that matches. `more` is true for as long as that one does. */
  readonly witness: string | undefined;
  /** Present in a list of rows, and in any list that has just come from the directory. */
  readonly found: Found | undefined;
  /** Where each DN key is in `dns`; made when first needed. */
  index?: ReadonlyMap<string, number>;
}

export interface ListTable<Q> extends Table<Q, List> {
  readonly selection: Selection;
}

export interface ListContext extends TableContext {
  /** Absent for another actor than the gateway, since a change shows its entry only as the gateway sees it. */
  readonly effects: Effects | undefined;
  readonly selection: Selection;
  /** Stores the entries under their DNs and returns them. Absent: they stay in the list, as rows. */
  readonly keepEntries: ((entries: readonly Entry[], stamp: Stamp) => readonly Entry[]) | undefined;
}

/** All of a list but its rows. */
type Packed = Omit<List, 'dns' | 'found' | 'index'> & { readonly dns: readonly string[] };

/** The list with its arrays, its view and its index. */
const LIST = 500;
const INDEXED = 50;
const VIEWED = 120;

/** One entry more is asked for only below this, well away from the usual size limits of servers. */
const WITNESS_LIMIT = 250;

const printed = new WeakMap<Filter, string>();

export function searchTable(context: ListContext): ListTable<Search> {
  const { viewer, history, settings, effects, selection, dynamicGroups } = context;
  return {
    ...listMethods(context),
    id: `${viewer} ${context.keepEntries ? 'search' : 'scan'} ${selection.key}`,
    keyOf({ base, scope, filter, limit }) {
      let text = printed.get(filter);
      if (text === undefined) printed.set(filter, (text = printFilter(filter)));
      return `${scope} ${limit} ${base.key.length} ${base.key}${text}`;
    },
    fetch: (directory, searches, stamp) =>
      Promise.all(
        searches.map(async (search) => {
          const { found, witness } = await searchWithWitness(directory, search);
          const entries = keepAll(found.entries, { ...stamp, warnings: found.warnings }, context);
          return listOf({ ...found, entries }, witness?.key);
        }),
      ),
    changedSince(clock, { base, scope, filter }, list) {
      if (list === undefined) return clock !== history.clock;
      if (history.linksChangedSince(clock, linksOf(filter, context))) return true;
      if (dynamicGroups?.matchesChangedSince(history, clock, filter)) return true;
      let judge: ((entry: Entry) => Verdict) | undefined;
      const matches = (entry: Entry): Verdict => (judge ??= effects?.judge(filter))?.(entry);
      // The search may have spelled its base in a way that only the server takes for the same name.
      const root = base.loose;
      return history.someSince(clock, (event) => {
        const changed = event.dn.loose;
        if (event.kind === 'flush') return changed.isWithin(root) || root.isWithin(changed);
        return changed.isWithin(root, scope) && affects(event, list, matches, context);
      });
    },
    links: ({ filter }) => linksOf(filter, context),
    ttl: ({ dns, more }) =>
      dns.length === 0 && !more ? Math.min(settings.missTtl, settings.searchTtl) : settings.searchTtl,
  };
}

export function holdersTable(question: Holding, context: ListContext): ListTable<Value> {
  const { viewer, subschema, history, settings, effects, dynamicGroups } = context;
  const { attribute } = question;
  const links = [
    ...linksOf(question.among, context),
    ...linksBehind([attribute], subschema),
    ...(dynamicGroups?.linksBehind([attribute]) ?? []),
  ];
  const changes = effects && new ChangedHolders(question, { subschema, history, effects });
  return {
    ...listMethods(context),
    id: `${viewer} holders ${question.key}`,
    keyOf(value) {
      if (typeof value !== 'string') return `\0b${value.toString('base64')}`;
      return value.startsWith('\0') ? `\0t${value}` : value;
    },
    async fetch(directory, values, stamp) {
      const holders = await directory.holders(question, values);
      // One group may hold every value, and is stored once.
      const distinct = [...new Map(concatenated(holders).map((entry) => [entry.dn.key, entry])).values()];
      const kept = new Map(keepAll(distinct, stamp, context).map((entry) => [entry.dn.key, entry]));
      return holders.map((entries) =>
        listOf({ ...NOTHING_FOUND, entries: entries.map((entry) => kept.get(entry.dn.key) ?? entry) }),
      );
    },
    changedSince(clock, value, list) {
      if (list === undefined) return clock !== history.clock;
      if (history.linksChangedSince(clock, links)) return true;
      if (!changes) return history.someSince(clock, () => true);
      if (dynamicGroups?.holdersChangedSince(history, clock, { attribute, value })) return true;
      const key = changes.keyOf(value);
      if (!changes.mayHaveHeld(key, clock) && !list.dns.some((dn) => history.entryChangedSince(clock, dn)))
        return false;
      const holds = (entry: Entry): Verdict => changes.holds(entry, key);
      return history.someSince(
        clock,
        (event) => event.kind === 'flush' || affects(event, list, holds, context),
      );
    },
    links: () => links,
    ttl: () => settings.searchTtl,
  };
}

/** A list is as it was if the changed entry is in it and still matches, or is not and still does not. */
function affects(
  { kind, dn, entry }: Touch,
  list: List,
  matches: (entry: Entry) => Verdict,
  { effects, selection, keepEntries }: ListContext,
): boolean {
  if (entry === undefined || effects === undefined) return true;
  const verdict = matches(entry);
  if (dn.key === list.witness) return verdict !== true;
  const at = indexOf(list, dn);
  if (at === undefined) {
    if (!list.more) return verdict !== false;
    // Which matches a cut list holds is the server's choice (RFC 4511, section 4.5.2), so it stays a true answer.
    return list.witness === undefined ? verdict !== true : kind === 'added' && verdict !== false;
  }
  const row = keepEntries ? undefined : list.found?.entries[at];
  return verdict !== true || (row !== undefined && !effects.leavesAlone(entry, row, selection));
}

function indexOf(list: List, dn: Dn): number | undefined {
  if (list.dns.length === 0) return undefined;
  list.index ??= list.dns.reduce((index, { key }, at) => index.set(key, at), new Map<string, number>());
  return list.index.get(dn.key);
}

/** In a list of rows. */
export function rowOf(list: List, dn: Dn): Entry | undefined {
  const at = indexOf(list, dn);
  return at === undefined ? undefined : list.found?.entries[at];
}

function linksOf(
  filter: Filter,
  { subschema, selection, keepEntries, dynamicGroups }: ListContext,
): string[] {
  const inRows = keepEntries ? [] : selection.attributes;
  return [
    ...linksBehindFilter(filter, subschema),
    ...linksBehind(inRows, subschema),
    ...(dynamicGroups?.linksBehind([...inRows, ...termsOf(filter).flatMap((term) => term.attribute ?? [])]) ??
      []),
  ];
}

async function searchWithWitness(
  directory: Directory,
  search: Search,
): Promise<{ found: Found; witness?: Dn }> {
  const { limit } = search;
  if (limit < WITNESS_LIMIT) {
    try {
      const found = await directory.search({ ...search, limit: limit + 1 });
      const witness = found.entries[limit]?.dn;
      return witness
        ? { found: { ...found, entries: found.entries.slice(0, limit), more: true }, witness }
        : { found };
    } catch (error) {
      if (!hasCode(error, 'SIZE_LIMIT_EXCEEDED')) throw error;
    }
  }
  return { found: await directory.search(search) };
}

function keepAll(entries: readonly Entry[], stamp: Stamp, { keepEntries }: ListContext): readonly Entry[] {
  const compacted = entries.map(compact);
  // One of them may be the entry that was cut short, and a read by DN must warn of that too.
  if (stamp.warnings.some(({ code }) => code === 'INCOMPLETE')) return compacted;
  return keepEntries?.(compacted, { ...stamp, warnings: [] }) ?? compacted;
}

function listOf(found: Found, witness?: string): List {
  const { entries, more, referrals, warnings } = found;
  return { dns: entries.map(({ dn }) => dn), more, referrals, warnings, witness, found };
}

function listMethods({
  subschema,
  selection,
  keepEntries,
}: ListContext): Pick<ListTable<unknown>, 'selection' | 'size' | 'kept' | 'pack' | 'unpack'> {
  const rowsOf = (list: List): readonly Entry[] | undefined =>
    keepEntries ? undefined : list.found?.entries;
  return {
    selection,
    size(list) {
      const notes = list.referrals.length + list.warnings.length > 0 ? [list.referrals, list.warnings] : '';
      const items =
        rowsOf(list)?.reduce((sum, row) => sum + sizeOfEntry(row), 0) ??
        list.dns.reduce((sum, dn) => sum + sizeOfDn(dn) + VIEWED, 0);
      return LIST + sizeOfText(JSON.stringify(notes)) + items + list.dns.length * INDEXED;
    },
    kept: keepEntries && ((list) => ({ ...list, found: undefined })),
    pack(list, packer) {
      const { more, referrals, warnings, witness } = list;
      const rows = rowsOf(list);
      const dns = rows ? [] : list.dns.map((dn) => dn.text);
      packer.json({ dns, more, referrals, warnings, witness } satisfies Packed).count(rows?.length ?? 0);
      for (const row of rows ?? []) packer.entry(row);
    },
    unpack(unpacker) {
      const { dns, more, referrals, warnings, witness } = unpacker.json() as Packed;
      if (!keepEntries) {
        const entries = Array.from({ length: unpacker.count() }, () => unpacker.entry());
        return listOf({ entries, more, referrals, warnings }, witness);
      }
      return {
        dns: dns.map((text) => subschema.dn(text)),
        more,
        referrals,
        warnings,
        witness,
        found: undefined,
      };
    },
  };
}
