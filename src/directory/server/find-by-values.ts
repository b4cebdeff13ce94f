/**
 * Value lookups: finds the entries that hold each of many values with one OR search, and then works out which entry
 * matched which value. Where that cannot be done reliably, each value gets a search of its own.
 */

import { chunks } from '../../common/lists.js';
import type { Dn } from '../../ldap/dn.js';
import { withoutOptions, type Entry, type Value } from '../../ldap/entry.js';
import { and, equal, NEVER, not, or, type Filter, type FilterTerm } from '../../ldap/filter.js';
import { mayBeReadAsFilter } from '../../ldap/filter-injection.js';
import { equalityKey } from '../../ldap/matching.js';
import { MEMBER_LIST_KEYS } from '../../ldap/membership-attributes.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { ValueLookup } from '../directory.js';
import { DN_ONLY, attributeListFor, type AttributeList } from '../attribute-list.js';
import { MATCHED_VALUES, matchedValues } from '../../ldap-client/controls.js';
import { listSmall, type SearchAccumulator } from './list.js';
import type { ServerQuery, SearchRunner } from './search-runner.js';
import { completeBySplitting } from './size-limit-split.js';

const MAX_VALUES_PER_SEARCH = 250;

/** One distinct value, and the entries that were found to hold it. */
interface RequestedValue {
  readonly value: Value;
  /** The value's equality key. Undefined if only the server can decide which values equal it. */
  readonly key: string | undefined;
  readonly entries: Entry[];
}

/** Returns a list of entries for each value, from under one base DN, and the referrals that the server returned. */
export async function findByValues(
  runner: SearchRunner,
  lookup: ValueLookup & { readonly base: Dn },
  values: readonly Value[],
): Promise<{ lists: Entry[][]; referrals: string[] }> {
  if (lookup.restriction === NEVER) return { lists: values.map(() => []), referrals: [] };
  const { subschema } = runner.endpoint.serverInfo;
  const type = subschema.attribute(lookup.attribute);
  // If the attribute has options, as `cn;lang-fr` does, only the server can decide which values match.
  const plainType = lookup.attribute.includes(';') ? undefined : type;
  const distinct = new Map<string | number, RequestedValue>();
  const requests = values.map((value, index) => {
    const key = plainType && equalityKey(plainType, value, subschema);
    const request = distinct.get(key ?? index) ?? { value, key, entries: [] };
    distinct.set(key ?? index, request);
    return request;
  });
  const batch = new BatchedValueSearch(runner, { ...lookup, type });
  await batch.run([...distinct.values()]);
  return {
    lists: requests.map((request) => request.entries),
    referrals: runner.endpoint.withoutInternalReferrals(batch.referrals),
  };
}

/** One value lookup under one base DN. */
class BatchedValueSearch {
  readonly referrals = new Set<string>();
  /** The keys of the attribute and of its subtypes, which a filter on the attribute also matches. */
  private readonly lookupKeys: ReadonlySet<string>;
  private readonly selected: ReadonlySet<string>;
  /**
   * The attribute is a member list that the caller did not ask for. It may have tens of thousands of values, too many
   * to fetch only to see which matched, so batching needs the matched values control.
   */
  private readonly isUnselectedMemberList: boolean;
  /**
   * Use approximate matching. slapd's equality rule distinguishes `dn` from `dn#'01'B`, but its approximate rule does
   * not.
   */
  private readonly approximate: boolean;

  constructor(
    private readonly runner: SearchRunner,
    private readonly lookup: ValueLookup & { readonly base: Dn; readonly type: AttributeType | undefined },
  ) {
    const { subschema, vendor } = runner.endpoint.serverInfo;
    const { type, attributeList } = lookup;
    this.lookupKeys = new Set(type && [type, ...type.subtypes].map(({ key }) => key));
    this.selected = new Set(attributeList.attributes.map((name) => subschema.keyOf(name)));
    this.isUnselectedMemberList = [...this.lookupKeys].some(
      (key) => MEMBER_LIST_KEYS.includes(key) && !this.selected.has(key),
    );
    this.approximate = type?.kind === 'nameAndUid' && vendor.uidLookup === 'approximate';
  }

  async run(requests: readonly RequestedValue[]): Promise<void> {
    const canBatch =
      !this.isUnselectedMemberList || this.runner.endpoint.serverInfo.controls.includes(MATCHED_VALUES);
    const batched = requests.filter(({ key }) => canBatch && key !== undefined);
    const separate = requests.filter(({ key }) => !canBatch || key === undefined);
    const [withUids] = await Promise.all([
      this.scanForUids(),
      ...chunks(batched, MAX_VALUES_PER_SEARCH).map((chunk) => this.searchTogether(chunk)),
      this.searchSeparately(separate),
    ]);
    const byKey = indexByKey(requests);
    for (const entry of withUids) {
      for (const { entries: found } of this.requestsMatchedBy(entry, byKey)) {
        if (!found.some(({ dn }) => dn.equals(entry.dn))) found.push(this.onlySelected(entry));
      }
    }
  }

  /** Fetches the rare entries with a value that ends in a UID, as 389 DS has no matching rule that ignores the UID. */
  private async scanForUids(): Promise<readonly Entry[]> {
    const { endpoint, readContext } = this.runner;
    const { attribute, type } = this.lookup;
    if (
      type?.kind !== 'nameAndUid' ||
      endpoint.serverInfo.vendor.uidLookup !== 'scan' ||
      !endpoint.scansForUids
    )
      return [];
    const query = this.query({ kind: 'substrings', attribute, any: ["#'"], final: "'B" });
    const { entries, limitResult } = await listSmall(
      this.runner,
      { ...query, attributeList: this.withLookupAttributes() },
      Infinity,
    );
    if (limitResult) {
      endpoint.scansForUids = false;
      readContext.warn?.({
        code: 'INCOMPLETE',
        message: `A search for ${attribute} values that end in a UID exceeds the directory's limits, so such values are ignored from now on.`,
      });
    }
    return entries;
  }

  /** Sends one search for each value. */
  private async searchSeparately(requests: readonly RequestedValue[]): Promise<void> {
    await Promise.all(
      requests.map(async (request) => {
        const { value, entries: found } = request;
        const mustVerify = request.key !== undefined && mayBeReadAsFilter(value);
        const query = {
          ...this.query(this.termFor(value)),
          ...(mustVerify && { attributeList: this.withLookupAttributes() }),
          limit: Infinity,
        };
        const accumulated = await completeBySplitting(
          this.runner,
          query,
          await listSmall(this.runner, query, Infinity),
        );
        this.collectWarningsAndReferrals(accumulated);
        for (const entry of accumulated.entries) {
          if (!mustVerify) found.push(entry);
          else if (this.requestsMatchedBy(entry, indexByKey([request])).size > 0)
            found.push(this.onlySelected(entry));
        }
      }),
    );
  }

  /** Sends one search for all the values, and halves the batch if it exceeds a limit of the server. */
  private async searchTogether(requests: readonly RequestedValue[]): Promise<void> {
    if (requests.length === 1) return this.searchSeparately(requests);
    const query: ServerQuery = {
      ...this.query(or(requests.map(({ value }) => this.termFor(value)))),
      attributeList: this.withLookupAttributes(),
      options: this.isUnselectedMemberList
        ? { controls: [matchedValues(this.matchedValuesTerms(requests))] }
        : undefined,
    };
    const accumulated = await listSmall(this.runner, query, Infinity);
    const { entries, limitResult } = accumulated;
    if (limitResult) {
      await Promise.all(
        chunks(requests, Math.ceil(requests.length / 2)).map((half) => this.searchTogether(half)),
      );
      return;
    }
    const byKey = indexByKey(requests);
    const matches = entries.map((entry) => ({ entry, requests: this.requestsMatchedBy(entry, byKey) }));
    // An entry may match without showing the value: access rules may let an attribute be searched but not read.
    const unexplained =
      matches.some((match) => match.requests.size === 0) || this.mayMatchMore(requests, entries);
    if (unexplained || (entries.length > 0 && (await this.hasMatchWithUid(requests)))) {
      return this.searchSeparately(requests);
    }
    this.collectWarningsAndReferrals(accumulated);
    for (const match of matches) {
      const entry = this.onlySelected(match.entry);
      for (const { entries: found } of match.requests) found.push(entry);
    }
  }

  private collectWarningsAndReferrals({ warnings, referrals }: SearchAccumulator): void {
    for (const warning of warnings) this.runner.readContext.warn?.(warning);
    for (const url of referrals) this.referrals.add(url);
  }

  private requestsMatchedBy(
    entry: Entry,
    byKey: ReadonlyMap<string | undefined, RequestedValue>,
  ): Set<RequestedValue> {
    const { type } = this.lookup;
    const requests = new Set<RequestedValue>();
    for (const key of entry.keys) {
      if (!type || !this.lookupKeys.has(withoutOptions(key))) continue;
      for (const value of entry.values(key)) {
        const request = byKey.get(equalityKey(type, value, this.runner.endpoint.serverInfo.subschema));
        if (request) requests.add(request);
      }
    }
    return requests;
  }

  /** Whether the server may consider a value of an entry equal to a requested value, although their keys differ. */
  private mayMatchMore(requests: readonly RequestedValue[], entries: readonly Entry[]): boolean {
    const { type } = this.lookup;
    const { subschema } = this.runner.endpoint.serverInfo;
    if (!type || subschema.folding.isComplete) return false;
    const keysByLooseKey = new Map<string | undefined, (string | undefined)[]>();
    for (const { value, key } of requests) {
      const looseKey = equalityKey(type, value, subschema.loose);
      keysByLooseKey.set(looseKey, [...(keysByLooseKey.get(looseKey) ?? []), key]);
    }
    const isAmbiguous = (value: Value): boolean =>
      keysByLooseKey
        .get(equalityKey(type, value, subschema.loose))
        ?.some((key) => key !== equalityKey(type, value, subschema)) ?? false;
    return entries.some((entry) =>
      entry.keys.some(
        (key) => this.lookupKeys.has(withoutOptions(key)) && entry.values(key).some(isAmbiguous),
      ),
    );
  }

  /** Whether an entry matches through a value with a UID. slapd's matched values control never returns such a value. */
  private async hasMatchWithUid(requests: readonly RequestedValue[]): Promise<boolean> {
    if (!this.approximate || !this.isUnselectedMemberList) return false;
    const { attribute } = this.lookup;
    const withUid = or(requests.map(({ value }) => and([this.termFor(value), not(equal(attribute, value))])));
    const { entries, limitResult } = await listSmall(
      this.runner,
      { ...this.query(withUid), attributeList: DN_ONLY },
      0,
    );
    return entries.length > 0 || limitResult !== undefined;
  }

  /** The matched values control removes every value that no term matches, so each wanted attribute needs a term too. */
  private matchedValuesTerms(requests: readonly RequestedValue[]): FilterTerm[] {
    const { attribute, attributeList } = this.lookup;
    const { requested } = this.runner.endpoint.decoder(attributeList);
    return [
      ...requests.map(({ value }) => ({ kind: 'equal' as const, attribute, value })),
      ...requested.map((name) => ({ kind: 'present' as const, attribute: name })),
    ];
  }

  private withLookupAttributes(): AttributeList {
    return attributeListFor([...this.lookup.attributeList.attributes, ...this.lookupKeys]);
  }

  private onlySelected(entry: Entry): Entry {
    return entry.only((key) => this.selected.has(withoutOptions(key)));
  }

  private termFor(value: Value): Filter {
    return { kind: this.approximate ? 'approx' : 'equal', attribute: this.lookup.attribute, value };
  }

  private query(filter: Filter): ServerQuery {
    const { base, restriction, attributeList } = this.lookup;
    return { base, scope: 'sub', filter: and([filter, restriction]), attributeList };
  }
}

function indexByKey(requests: readonly RequestedValue[]): Map<string | undefined, RequestedValue> {
  return new Map(requests.filter(({ key }) => key !== undefined).map((request) => [request.key, request]));
}
