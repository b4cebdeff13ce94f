/** All that is cached for one identity. Partitions share the tiers and the history, and never an answer. */

import { LRUCache } from 'lru-cache';
import { digest } from '../common/digest.js';
import { withLast } from '../common/last.js';
import type { Holding, Search } from '../directory/directory.js';
import type { Selection } from '../directory/selection.js';
import type { Actor } from '../directory/source.js';
import type { Entry, Value } from '../ldap/entry.js';
import type { Vendor } from '../ldap/vendors.js';
import { MEMBERSHIP } from './back-links.js';
import { Effects } from './effects.js';
import { type EntryTable, entryTable, type TableContext } from './entry-table.js';
import { holdersTable, type ListContext, type ListTable, searchTable } from './list-table.js';
import type { Stamp, Table } from './table.js';
import type { Tiers } from './tiers.js';

interface PartitionParts {
  readonly context: TableContext;
  readonly tiers: Tiers;
  /** In lower case. */
  readonly computed: ReadonlySet<string>;
  readonly effects?: Effects;
  /** Whether the directory may since have changed its mind on what this identity sees. */
  readonly rightsChangedSince?: (clock: number) => boolean;
}

/** A partition holds no answers, only the way to them: one that is dropped is made again, and finds them. */
const MAX_PARTITIONS = 1000;
const MAX_SCANS = 16;

/** Gives the partition of an actor, or with none that of the gateway's own bind. */
export function partitions(
  context: TableContext,
  tiers: Tiers,
  { vendor, feedSelection }: { vendor: Vendor; feedSelection: Selection | undefined },
): (actor: Actor | undefined) => Partition {
  const { subschema, history } = context;
  const computed = new Set(vendor.computedAttributes.map((name) => name.toLowerCase()));
  const own = new Partition({ context, tiers, computed, effects: new Effects(subschema, feedSelection) });
  const others = new LRUCache<string, Partition>({ max: MAX_PARTITIONS });

  return (actor) => {
    if (!actor) return own;
    const name = actor.kind === 'anonymous' ? undefined : actor.dn;
    const key = `${actor.kind} ${name ?? ''}`;
    let partition = others.get(key);
    if (!partition) {
      const dn = name === undefined ? null : subschema.tryDn(name);
      const viewer = digest(JSON.stringify([context.viewer, actor.kind, dn?.key ?? name]));
      // Access rules mostly turn on groups, and on what the actor's own entry says.
      const rightsChangedSince = (clock: number): boolean =>
        history.linksChangedSince(clock, MEMBERSHIP) || (dn !== null && history.entryChangedSince(clock, dn));
      partition = new Partition({ context: { ...context, viewer }, tiers, computed, rightsChangedSince });
      others.set(key, partition);
    }
    return partition;
  };
}

export class Partition {
  private readonly parts: PartitionParts;
  private readonly entryTables = new WeakMap<Selection, EntryTable>();
  private readonly searchTables = new WeakMap<Selection, ListTable<Search>>();
  private readonly scanTables = new WeakMap<Selection, ListTable<Search>>();
  private readonly holderTables = new WeakMap<Holding, ListTable<Value>>();
  private readonly scans = new LRUCache<string, Search>({
    max: MAX_SCANS,
    maxSize: MAX_SCANS * 1000,
    sizeCalculation: (_search, key) => key.length,
  });

  constructor(parts: PartitionParts) {
    this.parts = parts;
  }

  readonly entries = withLast(
    (selection: Selection): EntryTable =>
      this.entryTables.get(selection) ??
      this.add(this.entryTables, selection, entryTable(selection, this.parts.context)),
  );

  searches({ selection, scan = false }: Search): ListTable<Search> {
    const tables = scan ? this.scanTables : this.searchTables;
    return (
      tables.get(selection) ?? this.add(tables, selection, searchTable(this.listContext(selection, scan)))
    );
  }

  noteScan(search: Search): void {
    const table = this.searches(search);
    this.scans.set(table.id + table.keyOf(search), search);
  }

  /** The recent scans that brought just this selection. */
  scansOf({ key }: Selection): Search[] {
    return [...this.scans.values()].filter(({ selection }) => selection.key === key);
  }

  holders(question: Holding): ListTable<Value> {
    return (
      this.holderTables.get(question) ??
      this.add(
        this.holderTables,
        question,
        holdersTable(question, this.listContext(question.selection, false)),
      )
    );
  }

  private add<K extends object, T extends Table<unknown, unknown>>(
    tables: WeakMap<K, T>,
    key: K,
    plain: T,
  ): T {
    const { rightsChangedSince } = this.parts;
    const table: T = rightsChangedSince
      ? {
          ...plain,
          changedSince: (clock, question, answer) =>
            rightsChangedSince(clock) || plain.changedSince(clock, question, answer),
          links: (question) => [...MEMBERSHIP, ...plain.links(question)],
        }
      : plain;
    tables.set(key, table);
    return table;
  }

  private listContext(selection: Selection, scan: boolean): ListContext {
    const { context, tiers, computed, effects } = this.parts;
    const { attributes } = selection;
    // A server gives computed attributes only to a read by DN, which a search must therefore not answer.
    const rows =
      scan || attributes.length === 0 || attributes.some((name) => computed.has(name.toLowerCase()));
    const keepEntries = (entries: readonly Entry[], stamp: Stamp): Entry[] => {
      const dns = entries.map(({ dn }) => dn);
      return tiers.keep(this.entries(selection), dns, entries, stamp).map(({ answer }) => answer as Entry);
    };
    return { ...context, effects, selection, keepEntries: rows ? undefined : keepEntries };
  }
}
