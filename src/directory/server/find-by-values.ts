/** Finds who holds each of many values with one search, and hands each entry back to the values it holds. */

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
import { listFew, type SearchAccumulator } from './list.js';
import type { ServerQuery, SearchRunner } from './search-runner.js';
import { complete } from './size-limit-split.js';

const VALUES_PER_SEARCH = 250;

/** One distinct value, and the holders found for it. */
interface RequestedValue {
  readonly value: Value;
  /** Its equality key; undefined if only the server can tell what equals it. */
  readonly key: string | undefined;
  readonly findByValues: Entry[];
}

/** A list for each value, from under one base, and the referrals that were met there. */
export async function findByValues(
  runner: SearchRunner,
  lookup: ValueLookup & { readonly base: Dn },
  values: readonly Value[],
): Promise<{ lists: Entry[][]; referrals: string[] }> {
  if (lookup.restriction === NEVER) return { lists: values.map(() => []), referrals: [] };
  const { subschema } = runner.endpoint.serverInfo;
  const type = subschema.attribute(lookup.attribute);
  // With options in the question, only the server knows which values count.
  const plainType = lookup.attribute.includes(';') ? undefined : type;
  const distinct = new Map<string | number, RequestedValue>();
  const askers = values.map((value, index) => {
    const key = plainType && equalityKey(plainType, value, subschema);
    const asker = distinct.get(key ?? index) ?? { value, key, findByValues: [] };
    distinct.set(key ?? index, asker);
    return asker;
  });
  const inquiry = new BatchedValueSearch(runner, { ...lookup, type });
  await inquiry.ask([...distinct.values()]);
  return {
    lists: askers.map((asker) => asker.findByValues),
    referrals: runner.endpoint.elsewhere(inquiry.referrals),
  };
}

/** One question under one base DN. */
class BatchedValueSearch {
  readonly referrals = new Set<string>();
  /** Keys of the attribute and its subtypes, which a filter on it matches too. */
  private readonly held: ReadonlySet<string>;
  private readonly selected: ReadonlySet<string>;
  /** The attribute is a member list that the asker does not want. */
  private readonly bulky: boolean;
  /** slapd's equality rule tells `dn` from `dn#'01'B`, but its approximate rule does not. */
  private readonly approximate: boolean;

  constructor(
    private readonly runner: SearchRunner,
    private readonly lookup: ValueLookup & { readonly base: Dn; readonly type: AttributeType | undefined },
  ) {
    const { subschema, vendor } = runner.endpoint.serverInfo;
    const { type, attributeList } = lookup;
    this.held = new Set(type && [type, ...type.subtypes].map(({ key }) => key));
    this.selected = new Set(attributeList.attributes.map((name) => subschema.keyOf(name)));
    this.bulky = [...this.held].some((key) => MEMBER_LIST_KEYS.includes(key) && !this.selected.has(key));
    this.approximate = type?.kind === 'nameAndUid' && vendor.uidLookup === 'approximate';
  }

  async ask(askers: readonly RequestedValue[]): Promise<void> {
    const batches = !this.bulky || this.runner.endpoint.serverInfo.controls.includes(MATCHED_VALUES);
    const together = askers.filter(({ key }) => batches && key !== undefined);
    const apart = askers.filter(({ key }) => !batches || key === undefined);
    const [withUids] = await Promise.all([
      this.scanForUids(),
      ...chunks(together, VALUES_PER_SEARCH).map((chunk) => this.askTogether(chunk)),
      this.askApart(apart),
    ]);
    const byKey = keyed(askers);
    for (const entry of withUids) {
      for (const { findByValues } of this.askersOf(entry, byKey)) {
        if (!findByValues.some(({ dn }) => dn.equals(entry.dn))) findByValues.push(this.narrowed(entry));
      }
    }
  }

  /** 389 DS has no rule that ignores a UID, so the rare entries that use one are fetched and looked through. */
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
    const { entries, cut } = await listFew(
      this.runner,
      { ...query, attributeList: this.withHeld() },
      Infinity,
    );
    if (cut) {
      endpoint.scansForUids = false;
      readContext.warn?.({
        code: 'INCOMPLETE',
        message: `The directory's limits bar a search for ${attribute} values that end in a UID, so they no longer count.`,
      });
    }
    return entries;
  }

  private async askApart(askers: readonly RequestedValue[]): Promise<void> {
    await Promise.all(
      askers.map(async (asker) => {
        const { value, findByValues } = asker;
        const mustVerify = asker.key !== undefined && mayBeReadAsFilter(value);
        const query = {
          ...this.query(this.holds(value)),
          ...(mustVerify && { attributeList: this.withHeld() }),
          limit: Infinity,
        };
        const listing = await complete(this.runner, query, await listFew(this.runner, query, Infinity));
        this.heed(listing);
        for (const entry of listing.entries) {
          if (!mustVerify) findByValues.push(entry);
          else if (this.askersOf(entry, keyed([asker])).size > 0) findByValues.push(this.narrowed(entry));
        }
      }),
    );
  }

  private async askTogether(askers: readonly RequestedValue[]): Promise<void> {
    if (askers.length === 1) return this.askApart(askers);
    const query: ServerQuery = {
      ...this.query(or(askers.map(({ value }) => this.holds(value)))),
      attributeList: this.withHeld(),
      options: this.bulky ? { controls: [matchedValues(this.wantedValues(askers))] } : undefined,
    };
    const listing = await listFew(this.runner, query, Infinity);
    const { entries, cut } = listing;
    if (cut) {
      await Promise.all(chunks(askers, Math.ceil(askers.length / 2)).map((half) => this.askTogether(half)));
      return;
    }
    const byKey = keyed(askers);
    const matches = entries.map((entry) => ({ entry, askers: this.askersOf(entry, byKey) }));
    // Access rules may let an attribute be searched but not read.
    const unexplained =
      matches.some((match) => match.askers.size === 0) || this.mayMatchMore(askers, entries);
    if (unexplained || (entries.length > 0 && (await this.someHeldWithUid(askers)))) {
      return this.askApart(askers);
    }
    this.heed(listing);
    for (const match of matches) {
      const entry = this.narrowed(match.entry);
      for (const { findByValues } of match.askers) findByValues.push(entry);
    }
  }

  private heed({ warnings, referrals }: SearchAccumulator): void {
    for (const warning of warnings) this.runner.readContext.warn?.(warning);
    for (const url of referrals) this.referrals.add(url);
  }

  private askersOf(
    entry: Entry,
    byKey: ReadonlyMap<string | undefined, RequestedValue>,
  ): Set<RequestedValue> {
    const { type } = this.lookup;
    const askers = new Set<RequestedValue>();
    for (const key of entry.keys) {
      if (!type || !this.held.has(withoutOptions(key))) continue;
      for (const value of entry.values(key)) {
        const asker = byKey.get(equalityKey(type, value, this.runner.endpoint.serverInfo.subschema));
        if (asker) askers.add(asker);
      }
    }
    return askers;
  }

  /** Whether an entry holds a spelling that the server may take for an asker's value, though its key is another. */
  private mayMatchMore(askers: readonly RequestedValue[], entries: readonly Entry[]): boolean {
    const { type } = this.lookup;
    const { subschema } = this.runner.endpoint.serverInfo;
    if (!type || subschema.folding.isComplete) return false;
    const keysByLooseKey = new Map<string | undefined, (string | undefined)[]>();
    for (const { value, key } of askers) {
      const looseKey = equalityKey(type, value, subschema.loose);
      keysByLooseKey.set(looseKey, [...(keysByLooseKey.get(looseKey) ?? []), key]);
    }
    const isDoubtful = (value: Value): boolean =>
      keysByLooseKey
        .get(equalityKey(type, value, subschema.loose))
        ?.some((key) => key !== equalityKey(type, value, subschema)) ?? false;
    return entries.some((entry) =>
      entry.keys.some((key) => this.held.has(withoutOptions(key)) && entry.values(key).some(isDoubtful)),
    );
  }

  /** slapd's matched values never include one with a UID, so a holder of such a value would be overlooked. */
  private async someHeldWithUid(askers: readonly RequestedValue[]): Promise<boolean> {
    if (!this.approximate || !this.bulky) return false;
    const { attribute } = this.lookup;
    const withUid = or(askers.map(({ value }) => and([this.holds(value), not(equal(attribute, value))])));
    const { entries, cut } = await listFew(
      this.runner,
      { ...this.query(withUid), attributeList: DN_ONLY },
      0,
    );
    return entries.length > 0 || cut !== undefined;
  }

  /** The control strips every value that no term matches, so the selection needs terms too. */
  private wantedValues(askers: readonly RequestedValue[]): FilterTerm[] {
    const { attribute, attributeList } = this.lookup;
    const { requested } = this.runner.endpoint.decoder(attributeList);
    return [
      ...askers.map(({ value }) => ({ kind: 'equal' as const, attribute, value })),
      ...requested.map((name) => ({ kind: 'present' as const, attribute: name })),
    ];
  }

  private withHeld(): AttributeList {
    return attributeListFor([...this.lookup.attributeList.attributes, ...this.held]);
  }

  private narrowed(entry: Entry): Entry {
    return entry.only((key) => this.selected.has(withoutOptions(key)));
  }

  private holds(value: Value): Filter {
    return { kind: this.approximate ? 'approx' : 'equal', attribute: this.lookup.attribute, value };
  }

  private query(filter: Filter): ServerQuery {
    const { base, restriction, attributeList } = this.lookup;
    return { base, scope: 'sub', filter: and([filter, restriction]), attributeList };
  }
}

function keyed(askers: readonly RequestedValue[]): Map<string | undefined, RequestedValue> {
  return new Map(askers.filter(({ key }) => key !== undefined).map((asker) => [asker.key, asker]));
}
