/**
 * A partition is everything that is cached for one bind identity. It makes and holds that identity's cache policies.
 * Partitions share the tiers and the invalidation log, but never a value: the identity key is part of each policy's
 * id.
 */

import { LRUCache } from 'lru-cache';
import { digest } from '../common/digest.js';
import { memoizeLast } from '../common/memoize.js';
import type { ValueLookup, Search } from '../directory/directory.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { BindIdentity } from '../directory/source.js';
import type { Entry, Value } from '../ldap/entry.js';
import { ChangeImpact } from './policies/change-impact.js';
import { ChangedValuesIndex } from './policies/changed-values-index.js';
import { type EntryPolicy, entryPolicy } from './policies/entry-policy.js';
import { LinkTargets } from './policies/link-targets.js';
import type { ListContext } from './policies/list-context.js';
import { valueLookupPolicy, type ListPolicy, searchPolicy } from './policies/list-policies.js';
import { SearchQueries } from './policies/list-query.js';
import type { PolicyContext } from './policies/policy-context.js';
import type { ReadVersion, CachePolicy } from './tiers/cache-policy.js';
import type { RecordWriter } from './tiers/record-writer.js';

interface PartitionOptions {
  readonly context: PolicyContext;
  readonly writer: RecordWriter;
  readonly searchQueries: SearchQueries;
  /** The attributes that the server computes only for a read by DN, in lower case. */
  readonly computedAttributes: ReadonlySet<string>;
  readonly changeImpact?: ChangeImpact;
  readonly changedValues?: ChangedValuesIndex;
  /** Whether the server's access rules may show this identity other entries or values than at `version`. */
  readonly permissionsChangedSince?: (version: number) => boolean;
}

/** Evicting a partition loses no values. It holds only policies, and a new one finds the same records in the tiers. */
const MAX_PARTITIONS = 1000;
const MAX_SCANS = 16;

/** Makes a function that gives a bind identity's partition, or for undefined that of the service account. */
export function createPartitionLookup(
  context: PolicyContext,
  writer: RecordWriter,
  feedAttributes: AttributeList | undefined,
): (bindIdentity: BindIdentity | undefined) => Partition {
  const { serverInfo, subschema, invalidationLog } = context;
  const computedAttributes = new Set(serverInfo.vendor.computedAttributes.map((name) => name.toLowerCase()));
  const shared = { writer, computedAttributes, searchQueries: new SearchQueries() };
  const changeImpact = new ChangeImpact(subschema, invalidationLog.groups, feedAttributes);
  const changedValues = new ChangedValuesIndex(subschema, invalidationLog, changeImpact);
  const serviceAccountPartition = new Partition({ ...shared, context, changeImpact, changedValues });
  const callerPartitions = new LRUCache<string, Partition>({ max: MAX_PARTITIONS });

  return (bindIdentity) => {
    if (!bindIdentity) return serviceAccountPartition;
    const name = bindIdentity.kind === 'anonymous' ? undefined : bindIdentity.dn;
    const key = `${bindIdentity.kind} ${name ?? ''}`;
    let partition = callerPartitions.get(key);
    if (!partition) {
      const dn = name === undefined ? null : subschema.tryDn(name);
      const identityKey = digest(JSON.stringify([context.identityKey, bindIdentity.kind, dn?.key ?? name]));
      // A server's access rules mostly depend on groups and on the caller's own entry. Other changes of permissions,
      // such as an edited rule, are not detected, and wait for the TTL.
      const permissionsChangedSince = (version: number): boolean =>
        invalidationLog.categoryChangedSince(version, 'membership') ||
        (dn !== null && invalidationLog.entryChangedSince(version, dn));
      partition = new Partition({ ...shared, context: { ...context, identityKey }, permissionsChangedSince });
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
      this.register(
        policies,
        attributeList,
        searchPolicy(this.listContext(attributeList, scan), this.options.searchQueries),
      )
    );
  }

  /** Remembers a scan, so that `recentScans` can offer its rows to later pages. */
  recordScan(search: Search): void {
    const policy = this.searches(search);
    this.scans.set(policy.id + policy.cacheKeyOf(search), search);
  }

  /** The recent scans that requested exactly this attribute list. */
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

  /** Memoizes a policy. In a caller's partition, it first makes the policy depend on the caller's permissions too. */
  private register<Owner extends object, T extends CachePolicy<unknown, unknown>>(
    policies: WeakMap<Owner, T>,
    owner: Owner,
    basePolicy: T,
  ): T {
    const { context, permissionsChangedSince } = this.options;
    const policy: T = permissionsChangedSince
      ? {
          ...basePolicy,
          changedSince: (version, key, value) =>
            permissionsChangedSince(version) || basePolicy.changedSince(version, key, value),
          detailNeeded: (key) => basePolicy.detailNeeded(key) ?? 'entry',
          dnsBehind: () => undefined,
          hasBackLinks: () => true,
          mayBeRewritten: (version, key, value) =>
            context.invalidationLog.categoryChangedSince(version, 'membership') ||
            basePolicy.mayBeRewritten(version, key, value),
          patch: async (directory, outdated, readVersion) =>
            permissionsChangedSince(outdated.version)
              ? undefined
              : basePolicy.patch?.(directory, outdated, readVersion),
        }
      : basePolicy;
    policies.set(owner, policy);
    return policy;
  }

  private listContext(attributeList: AttributeList, scan: boolean): ListContext {
    const { context, writer, computedAttributes, changeImpact, changedValues } = this.options;
    const { attributes } = attributeList;
    const hasComputedAttributes = attributes.some((name) => computedAttributes.has(name.toLowerCase()));
    // A list keeps its own rows, and does not store its entries by DN, if it is a scan, has no attributes, or has a
    // computed one. A server omits those from search results, which therefore must not answer a read by DN.
    const holdsRows = scan || attributes.length === 0 || hasComputedAttributes;
    const linkTargets = new LinkTargets(attributeList, context.subschema);
    const storeEntries = (entries: readonly Entry[], readVersion: ReadVersion): Entry[] => {
      const dns = entries.map(({ dn }) => dn);
      return writer
        .store(this.entries(attributeList), dns, entries, readVersion)
        .map(({ value }) => value as Entry);
    };
    return {
      ...context,
      changeImpact,
      changedValues,
      attributeList,
      hasComputedAttributes,
      rowAttributes: holdsRows ? attributes : [],
      rowLinks: holdsRows && !linkTargets.isEmpty ? linkTargets : undefined,
      storeEntries: holdsRows ? undefined : storeEntries,
    };
  }
}
