/** A `Directory` over LDIF files in memory. It answers as a server that held the same entries would. */

import type { Dn } from '../../ldap/dn.js';
import { Entry, withoutOptions, type Value } from '../../ldap/entry.js';
import { DirgraphError, quote, type Warning } from '../../common/errors.js';
import { and, equal, mapTerms, or, type Filter, type FilterTerm } from '../../ldap/filter.js';
import { ruleNamed } from '../../ldap/matching-rules.js';
import { matcher } from '../../ldap/matching.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { Subschema } from '../../ldap/subschema.js';
import { EMPTY_SEARCH_RESULT } from '../directory.js';
import type { Directory, SearchResult, ValueLookup, ReadResult, Search } from '../directory.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import type { AttributeList } from '../attribute-list.js';
import { refuseSecret } from '../refuse-secret.js';
import type { ReadContext, TracedOperation } from '../source.js';
import { scan } from './scan.js';
import type { Tree } from './tree.js';
import type { ValueIndex } from './value-index.js';

export interface LdifContents {
  readonly subschema: Subschema;
  readonly baseDns: readonly Dn[];
  readonly tree: Tree;
  readonly index: ValueIndex;
  /** Whether the dump is incomplete. */
  readonly isIncomplete: boolean;
  /** The DN keys of the entries that lack some of their values. */
  readonly partial: ReadonlySet<string>;
}

/** This warning goes to callers, so it names no file. The operator's log does. */
const INCOMPLETE: Warning = {
  code: 'INCOMPLETE',
  message: 'The LDIF dump is cut short, so entries or values may be missing.',
};

export class LdifDirectory implements Directory {
  constructor(
    private readonly contents: LdifContents,
    private readonly readContext: ReadContext,
  ) {}

  read(dns: readonly Dn[], attributeList: AttributeList): ReadResult[] {
    const { tree, isIncomplete, partial } = this.contents;
    const addToTrace = this.begin();
    const project = this.projector(attributeList);
    const results = dns.map((dn) => {
      const entry = tree.get(dn);
      return entry ? project(entry) : (tree.referralAt(dn) ?? null);
    });
    if (isIncomplete && dns.some((dn, at) => !results[at] || partial.has(dn.key)))
      this.readContext.warn?.(INCOMPLETE);
    dns.forEach((dn, at) => {
      const entries = results[at] instanceof Entry ? 1 : 0;
      addToTrace(() => ({
        operation: 'search',
        base: dn.text,
        scope: 'base',
        filter: '(objectClass=*)',
        entries,
      }));
    });
    return results;
  }

  findByValues(
    { attribute, restriction, attributeList }: ValueLookup,
    values: readonly Value[],
  ): MaybePromise<Entry[][]> {
    const { subschema, tree, index, baseDns, isIncomplete } = this.contents;
    const addToTrace = this.begin();
    const project = this.projector(attributeList);
    const matchesRestriction = matcher(this.withoutChains(restriction), subschema);
    if (isIncomplete) this.readContext.warn?.(INCOMPLETE);

    const lists = mapAll(values, (value) => {
      const indexed = index.entriesWith(attribute, value);
      // An index hit needs no second check unless options were asked for. Checking would read every member of a large
      // group.
      const hasValue =
        indexed && !attribute.includes(';') ? null : matcher(equal(attribute, value), subschema);
      const passes = (entry: Entry): boolean => matchesRestriction(entry) && (!hasValue || hasValue(entry));
      const found = scan(indexed ?? tree.entries.values(), passes, {
        max: Infinity,
        signal: this.readContext.signal,
      });
      return andThen(found, (entries) => entries.map(project));
    });
    return andThen(lists, (found) => {
      addToTrace(() => ({
        operation: 'search',
        base: baseDns.join('; '),
        scope: 'sub',
        filter: printFilter(and([or(values.map((value) => equal(attribute, value))), restriction])),
        entries: found.reduce((sum, { length }) => sum + length, 0),
      }));
      return found;
    });
  }

  search(search: Search): MaybePromise<SearchResult> {
    const addToTrace = this.begin();
    const critical = search.options?.controls?.find((control) => control.critical);
    if (critical) {
      throw new DirgraphError(
        'BAD_USER_INPUT',
        `The control ${quote(critical.oid)} is critical, and LDIF files support none. Leave it out.`,
      );
    }
    return andThen(this.find(search), (found) => {
      const { base, scope, filter } = search;
      const entries = found.entries.length;
      addToTrace(() => ({
        operation: 'search',
        base: base.text,
        scope,
        filter: printFilter(filter),
        entries,
      }));
      return this.contents.isIncomplete ? { ...found, warnings: [INCOMPLETE] } : found;
    });
  }

  compare(dn: Dn, attribute: string, value: Value): boolean | null {
    const { subschema, tree, isIncomplete, partial } = this.contents;
    const addToTrace = this.begin();
    refuseSecret(attribute, subschema);
    const filter = equal(attribute, value);
    const entry = tree.get(dn);
    if (tree.referralAt(dn)) {
      this.readContext.warn?.({
        code: 'REFERRAL',
        message: 'The entry lives on another server.',
        dn: dn.text,
      });
    } else if (isIncomplete && (!entry || partial.has(dn.key))) {
      this.readContext.warn?.(INCOMPLETE);
    }
    const hasValue = entry ? matcher(filter, subschema)(entry) : null;
    addToTrace(() => ({
      operation: 'compare',
      base: dn.text,
      scope: 'base',
      filter: printFilter(filter),
      entries: 0,
    }));
    return hasValue;
  }

  private find({
    base: requestedBase,
    scope,
    filter: requestedFilter,
    attributeList,
    limit,
    options,
  }: Search): MaybePromise<SearchResult> {
    const { subschema, baseDns, tree, index } = this.contents;
    const deref = options?.deref ?? 'never';
    const base =
      deref === 'finding' || deref === 'always' ? tree.dereferenceBase(requestedBase) : requestedBase;
    if (!baseDns.some((served) => base.isWithin(served))) return EMPTY_SEARCH_RESULT;
    const referral = tree.referralAt(base);
    if (referral) return { ...EMPTY_SEARCH_RESULT, referrals: referral.urls };

    const throughAliases = deref === 'searching' || deref === 'always';
    const searchScope = throughAliases ? tree.inScopeThroughAliases(base, scope) : tree.inScope(base, scope);
    const filter = this.withoutChains(requestedFilter);
    const indexed = searchScope.size > 1 ? index.candidates(filter) : undefined;
    const candidates = indexed && indexed.length < searchScope.size ? indexed : searchScope.entries();
    const matches = matcher(filter, subschema);
    const passes = (entry: Entry): boolean => searchScope.has(entry.dn) && matches(entry);
    return andThen(
      scan(candidates, passes, { max: limit + 1, signal: this.readContext.signal }),
      (found) => ({
        entries: found.slice(0, limit).map(this.projector(attributeList)),
        more: found.length > limit,
        referrals: tree.referralsIn(searchScope),
        warnings: [],
      }),
    );
  }

  /** Rewrites Active Directory's in-chain rule (MS-ADTS 3.1.1.3.4.4.3) as an OR of every DN in the chain. */
  private withoutChains(filter: Filter): Filter {
    return mapTerms(filter, (term: FilterTerm) => {
      if (term.kind !== 'extensible' || ruleNamed(term.rule ?? '')?.use !== 'inChain') return term;
      const { attribute } = term;
      if (attribute === undefined) return term;
      const chain = new Set([term.value]);
      // A Set's iterator also visits items that are added during the loop, each once, so a cycle ends.
      for (const link of chain) {
        for (const { dn } of this.contents.index.entriesWith(attribute, link) ?? []) chain.add(dn.text);
      }
      const held = [...chain].filter((link) => this.contents.index.entriesWith(attribute, link)?.length);
      return or(held.map((link) => equal(attribute, link)));
    });
  }

  /** Returns a function that reduces an entry to the listed types, under every option but without their subtypes. */
  private projector({ attributes }: AttributeList): (entry: Entry) => Entry {
    const selected = new Set(attributes.map((name) => this.contents.subschema.keyOf(name)));
    const isSelected = (key: string): boolean => selected.has(key) || selected.has(withoutOptions(key));
    return (entry) => entry.only(isSelected);
  }

  /** Starts an operation. The returned function adds it to the trace, if there is one. */
  private begin(): (describe: () => Omit<TracedOperation, 'startedAt' | 'milliseconds'>) => void {
    const { signal, trace } = this.readContext;
    signal?.throwIfAborted();
    const startedAt = performance.now();
    return (describe) => {
      trace?.operations.push({ ...describe(), startedAt, milliseconds: performance.now() - startedAt });
    };
  }
}
