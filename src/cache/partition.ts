/** All that is cached for one identity. Partitions share the tiers and the history, and never an answer. */

import { LRUCache } from 'lru-cache';
import { digest } from '../common/digest.js';
import { memoizeLast } from '../common/memoize.js';
import type { ValueLookup, Search } from '../directory/directory.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { BindIdentity } from '../directory/source.js';
import type { Entry, Value } from '../ldap/entry.js';
import type { Vendor } from '../ldap/vendors.js';
import { MEMBERSHIP } from './policies/back-links.js';
import { ChangeImpact } from './policies/change-impact.js';
import { type EntryPolicy, entryPolicy, type PolicyContext } from './policies/entry-policy.js';
import {
  valueLookupPolicy,
  type ListContext,
  type ListPolicy,
  searchPolicy,
} from './policies/list-policies.js';
import type { ReadVersion, CachePolicy } from './tiers/cache-policy.js';
import type { TieredCache } from './tiers/tiered-cache.js';

interface PartitionParts {
  readonly context: PolicyContext;
  readonly tiers: TieredCache;
  /** In lower case. */
  readonly computed: ReadonlySet<string>;
  readonly changeImpact?: ChangeImpact;
  /** Whether the directory may since have changed its mind on what this identity sees. */
  readonly rightsChangedSince?: (clock: number) => boolean;
}

/** A partition holds no answers, only the way to them: one that is dropped is made again, and finds them. */
const MAX_PARTITIONS = 1000;
const MAX_SCANS = 16;

/** Gives the partition of an actor, or with none that of the gateway's own bind. */
export function partitions(
  context: PolicyContext,
  tiers: TieredCache,
  { vendor, feedSelection }: { vendor: Vendor; feedSelection: AttributeList | undefined },
): (bindIdentity: BindIdentity | undefined) => Partition {
  const { subschema, invalidationLog } = context;
  const computed = new Set(vendor.computedAttributes.map((name) => name.toLowerCase()));
  const own = new Partition({
    context,
    tiers,
    computed,
    changeImpact: new ChangeImpact(subschema, feedSelection),
  });
  const others = new LRUCache<string, Partition>({ max: MAX_PARTITIONS });

  return (bindIdentity) => {
    if (!bindIdentity) return own;
    const name = bindIdentity.kind === 'anonymous' ? undefined : bindIdentity.dn;
    const key = `${bindIdentity.kind} ${name ?? ''}`;
    let partition = others.get(key);
    if (!partition) {
      const dn = name === undefined ? null : subschema.tryDn(name);
      const viewer = digest(JSON.stringify([context.viewer, bindIdentity.kind, dn?.key ?? name]));
      // Access rules mostly turn on groups, and on what the actor's own entry says.
      const rightsChangedSince = (clock: number): boolean =>
        invalidationLog.linksChangedSince(clock, MEMBERSHIP) ||
        (dn !== null && invalidationLog.entryChangedSince(clock, dn));
      partition = new Partition({ context: { ...context, viewer }, tiers, computed, rightsChangedSince });
      others.set(key, partition);
    }
    return partition;
  };
}

export class Partition {
  private readonly parts: PartitionParts;
  private readonly entryTables = new WeakMap<AttributeList, EntryPolicy>();
  private readonly searchTables = new WeakMap<AttributeList, ListPolicy<Search>>();
  private readonly scanTables = new WeakMap<AttributeList, ListPolicy<Search>>();
  private readonly holderTables = new WeakMap<ValueLookup, ListPolicy<Value>>();
  private readonly scans = new LRUCache<string, Search>({
    max: MAX_SCANS,
    maxSize: MAX_SCANS * 1000,
    sizeCalculation: (_search, key) => key.length,
  });

  constructor(parts: PartitionParts) {
    this.parts = parts;
  }

  readonly entries = memoizeLast(
    (attributeList: AttributeList): EntryPolicy =>
      this.entryTables.get(attributeList) ??
      this.add(this.entryTables, attributeList, entryPolicy(attributeList, this.parts.context)),
  );

  searches({ attributeList, scan = false }: Search): ListPolicy<Search> {
    const tables = scan ? this.scanTables : this.searchTables;
    return (
      tables.get(attributeList) ??
      this.add(tables, attributeList, searchPolicy(this.listContext(attributeList, scan)))
    );
  }

  noteScan(search: Search): void {
    const table = this.searches(search);
    this.scans.set(table.id + table.keyOf(search), search);
  }

  /** The recent scans that brought just this selection. */
  scansOf({ key }: AttributeList): Search[] {
    return [...this.scans.values()].filter(({ attributeList }) => attributeList.key === key);
  }

  holders(lookup: ValueLookup): ListPolicy<Value> {
    return (
      this.holderTables.get(lookup) ??
      this.add(
        this.holderTables,
        lookup,
        valueLookupPolicy(lookup, this.listContext(lookup.attributeList, false)),
      )
    );
  }

  private add<K extends object, T extends CachePolicy<unknown, unknown>>(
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

  private listContext(attributeList: AttributeList, scan: boolean): ListContext {
    const { context, tiers, computed, changeImpact } = this.parts;
    const { attributes } = attributeList;
    // A server gives computed attributes only to a read by DN, which a search must therefore not answer.
    const rows =
      scan || attributes.length === 0 || attributes.some((name) => computed.has(name.toLowerCase()));
    const keepEntries = (entries: readonly Entry[], stamp: ReadVersion): Entry[] => {
      const dns = entries.map(({ dn }) => dn);
      return tiers
        .keep(this.entries(attributeList), dns, entries, stamp)
        .map(({ answer }) => answer as Entry);
    };
    return { ...context, changeImpact, attributeList, keepEntries: rows ? undefined : keepEntries };
  }
}
