/** All that is cached for one identity. Partitions share the tiers and the history, and never an answer. */

import { LRUCache } from 'lru-cache';
import { digest } from '../common/digest.js';
import { memoizeLast } from '../common/memoize.js';
import type { ValueLookup, Search } from '../directory/directory.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { BindIdentity } from '../directory/source.js';
import type { Entry, Value } from '../ldap/entry.js';
import type { Vendor } from '../ldap/vendors.js';
import { MEMBERSHIP_LINKS } from './policies/back-links.js';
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

interface PartitionOptions {
  readonly context: PolicyContext;
  readonly tiers: TieredCache;
  /** In lower case. */
  readonly computedAttributes: ReadonlySet<string>;
  readonly changeImpact?: ChangeImpact;
  /** Whether the directory may since have changed its mind on what this identity sees. */
  readonly permissionsChangedSince?: (version: number) => boolean;
}

/** A partition holds no answers, only the way to them: one that is dropped is made again, and finds them. */
const MAX_PARTITIONS = 1000;
const MAX_SCANS = 16;

/** Gives the partition of an actor, or with none that of the gateway's own bind. */
export function createPartitionLookup(
  context: PolicyContext,
  tiers: TieredCache,
  { vendor, feedAttributes }: { vendor: Vendor; feedAttributes: AttributeList | undefined },
): (bindIdentity: BindIdentity | undefined) => Partition {
  const { subschema, invalidationLog } = context;
  const computedAttributes = new Set(vendor.computedAttributes.map((name) => name.toLowerCase()));
  const serviceAccountPartition = new Partition({
    context,
    tiers,
    computedAttributes,
    changeImpact: new ChangeImpact(subschema, feedAttributes),
  });
  const callerPartitions = new LRUCache<string, Partition>({ max: MAX_PARTITIONS });

  return (bindIdentity) => {
    if (!bindIdentity) return serviceAccountPartition;
    const name = bindIdentity.kind === 'anonymous' ? undefined : bindIdentity.dn;
    const key = `${bindIdentity.kind} ${name ?? ''}`;
    let partition = callerPartitions.get(key);
    if (!partition) {
      const dn = name === undefined ? null : subschema.tryDn(name);
      const identityKey = digest(JSON.stringify([context.identityKey, bindIdentity.kind, dn?.key ?? name]));
      // Access rules mostly turn on groups, and on what the actor's own entry says.
      const permissionsChangedSince = (version: number): boolean =>
        invalidationLog.linksChangedSince(version, MEMBERSHIP_LINKS) ||
        (dn !== null && invalidationLog.entryChangedSince(version, dn));
      partition = new Partition({
        context: { ...context, identityKey },
        tiers,
        computedAttributes,
        permissionsChangedSince,
      });
      callerPartitions.set(key, partition);
    }
    return partition;
  };
}

export class Partition {
  private readonly options: PartitionOptions;
  private readonly entryPolicies = new WeakMap<AttributeList, EntryPolicy>();
  private readonly searchPolicies = new WeakMap<AttributeList, ListPolicy<Search>>();
  private readonly scanPolicies = new WeakMap<AttributeList, ListPolicy<Search>>();
  private readonly valueLookupPolicies = new WeakMap<ValueLookup, ListPolicy<Value>>();
  private readonly scans = new LRUCache<string, Search>({
    max: MAX_SCANS,
    maxSize: MAX_SCANS * 1000,
    sizeCalculation: (_search, key) => key.length,
  });

  constructor(options: PartitionOptions) {
    this.options = options;
  }

  readonly entries = memoizeLast(
    (attributeList: AttributeList): EntryPolicy =>
      this.entryPolicies.get(attributeList) ??
      this.register(this.entryPolicies, attributeList, entryPolicy(attributeList, this.options.context)),
  );

  searches({ attributeList, scan = false }: Search): ListPolicy<Search> {
    const policies = scan ? this.scanPolicies : this.searchPolicies;
    return (
      policies.get(attributeList) ??
      this.register(policies, attributeList, searchPolicy(this.listContext(attributeList, scan)))
    );
  }

  recordScan(search: Search): void {
    const policy = this.searches(search);
    this.scans.set(policy.id + policy.cacheKeyOf(search), search);
  }

  /** The recent scans that brought just this selection. */
  recentScans({ key }: AttributeList): Search[] {
    return [...this.scans.values()].filter(({ attributeList }) => attributeList.key === key);
  }

  valueLookups(lookup: ValueLookup): ListPolicy<Value> {
    return (
      this.valueLookupPolicies.get(lookup) ??
      this.register(
        this.valueLookupPolicies,
        lookup,
        valueLookupPolicy(lookup, this.listContext(lookup.attributeList, false)),
      )
    );
  }

  private register<Owner extends object, T extends CachePolicy<unknown, unknown>>(
    policies: WeakMap<Owner, T>,
    owner: Owner,
    basePolicy: T,
  ): T {
    const { permissionsChangedSince } = this.options;
    const policy: T = permissionsChangedSince
      ? {
          ...basePolicy,
          changedSince: (version, key, value) =>
            permissionsChangedSince(version) || basePolicy.changedSince(version, key, value),
          linkDependencies: (key) => [...MEMBERSHIP_LINKS, ...basePolicy.linkDependencies(key)],
        }
      : basePolicy;
    policies.set(owner, policy);
    return policy;
  }

  private listContext(attributeList: AttributeList, scan: boolean): ListContext {
    const { context, tiers, computedAttributes, changeImpact } = this.options;
    const { attributes } = attributeList;
    // A server gives computed attributes only to a read by DN, which a search must therefore not answer.
    const storesRows =
      scan ||
      attributes.length === 0 ||
      attributes.some((name) => computedAttributes.has(name.toLowerCase()));
    const storeEntries = (entries: readonly Entry[], readVersion: ReadVersion): Entry[] => {
      const dns = entries.map(({ dn }) => dn);
      return tiers
        .storeLoaded(this.entries(attributeList), dns, entries, readVersion)
        .map(({ value }) => value as Entry);
    };
    return { ...context, changeImpact, attributeList, storeEntries: storesRows ? undefined : storeEntries };
  }
}
