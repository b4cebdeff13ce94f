/** All that is cached for one identity. Partitions share the tiers and the history, and never an answer. */

import type { Holding, Search } from '../directory/directory.js';
import type { Selection } from '../directory/selection.js';
import type { Entry, Value } from '../ldap/entry.js';
import type { Vendor } from '../ldap/vendors.js';
import { Effects } from './effects.js';
import { type EntryTable, entryTable, type TableContext } from './entry-table.js';
import { holdersTable, type ListContext, type ListTable, searchTable } from './list-table.js';
import type { Stamp } from './table.js';
import type { Tiers } from './tiers.js';

export class Partition {
  readonly #context: TableContext;
  readonly #tiers: Tiers;
  readonly #effects: Effects;
  readonly #computed: ReadonlySet<string>;
  readonly #entries = new WeakMap<Selection, EntryTable>();
  readonly #searches = new WeakMap<Selection, ListTable<Search>>();
  readonly #scans = new WeakMap<Selection, ListTable<Search>>();
  readonly #holders = new WeakMap<Holding, ListTable<Value>>();

  constructor(context: TableContext, tiers: Tiers, vendor: Vendor) {
    this.#context = context;
    this.#tiers = tiers;
    this.#effects = new Effects(context.subschema);
    this.#computed = new Set(vendor.computedAttributes.map((name) => name.toLowerCase()));
  }

  entries(selection: Selection): EntryTable {
    return (
      this.#entries.get(selection) ?? add(this.#entries, selection, entryTable(selection, this.#context))
    );
  }

  searches({ selection, scan = false }: Search): ListTable<Search> {
    const tables = scan ? this.#scans : this.#searches;
    return tables.get(selection) ?? add(tables, selection, searchTable(this.#listContext(selection, scan)));
  }

  holders(question: Holding): ListTable<Value> {
    return (
      this.#holders.get(question) ??
      add(this.#holders, question, holdersTable(question, this.#listContext(question.selection, false)))
    );
  }

  #listContext(selection: Selection, scan: boolean): ListContext {
    const { attributes } = selection;
    // A server gives computed attributes only to a read by DN, which a search must therefore not answer.
    const rows =
      scan || attributes.length === 0 || attributes.some((name) => this.#computed.has(name.toLowerCase()));
    const keepEntries = (entries: readonly Entry[], stamp: Stamp): Entry[] => {
      const answered = entries.map((entry) => [entry.dn, entry] as const);
      return this.#tiers.keep(this.entries(selection), answered, stamp).map(({ answer }) => answer as Entry);
    };
    return {
      ...this.#context,
      effects: this.#effects,
      selection,
      keepEntries: rows ? undefined : keepEntries,
    };
  }
}

function add<K extends object, V>(map: WeakMap<K, V>, key: K, value: V): V {
  map.set(key, value);
  return value;
}
