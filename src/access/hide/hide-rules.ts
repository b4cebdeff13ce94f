import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices } from '../../common/slices.js';
import type { Task } from '../../common/task.js';
import type { Settings } from '../../config/settings.js';
import { DerivedLists } from '../../directory/derived-lists.js';
import type { LazyList } from '../../directory/list-edits.js';
import type { ServerInfo } from '../../directory/source.js';
import { Dn } from '../../ldap/dn.js';
import { suffixesOf } from '../../ldap/dn-key.js';
import { type Entry, withoutOptions } from '../../ldap/entry.js';
import { type Filter, NEVER } from '../../ldap/filter.js';
import { matcher } from '../../ldap/matching.js';
import { parseFilter } from '../../ldap/parse-filter.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import { compatTrees } from '../../model/accounts.js';
import type { Model } from '../../model/model.js';
import { AttributeCatalog } from '../../model/attribute-catalog.js';
import { withoutHiddenTerms } from './strip-hidden-terms.js';
import { attributesInRuleFilter } from '../rule-filter-attributes.js';
import type { PostFilter } from '../../directory/post-filter.js';
import { RequiredAttributes } from '../required-attributes.js';

/** PERF: the id of the `HideRules` that last found a DN visible. Saves 12% on a warm group of 200. */
const visibleUnder = Dn.memo<number>();

let lastId = 0;

/** Decides what no caller sees: entries outside the base DNs, secrets, and everything that the `hide` settings name. */
export class HideRules implements PostFilter {
  /** Whether the `hide` settings hide any entries, as opposed to attributes only. */
  readonly hidesEntries: boolean;
  /** The attributes that every read must include for `hide.filter` and `hide.disabled` to be evaluated. */
  readonly required: RequiredAttributes;
  /** Recorded on each DN that these rules found visible, so that it is not checked again. */
  private readonly id = ++lastId;
  /** The roots of the hidden subtrees, as loose DNs, so that every spelling the server might accept is hidden. */
  private readonly hiddenSubtrees: readonly Dn[];
  /**
   * The stored keys of the `hide.under` DNs that do not exist, and so may be misspelled. A stored key ignores case,
   * normalization and spaces on every server. For example, `ou=ΟΔΟΣ` hides `ou=Οδος`, unless the directory has an
   * entry named `ou=ΟΔΟΣ`.
   */
  private readonly missingSubtreeKeys: ReadonlySet<string>;
  private readonly isHiddenEntry: ((entry: Entry) => boolean) | undefined;
  /** The keys of the attributes to remove from entries. */
  private readonly hiddenKeys: ReadonlySet<string>;
  private readonly strippedFilters = new WeakMap<Filter, Filter>();
  private readonly views = new WeakMap<Entry, Entry | null>();
  private readonly listViews = new DerivedLists();
  private readonly visibleDnLists = new WeakMap<readonly Dn[], readonly Dn[]>();
  private readonly viewOf = (entry: Entry): Entry | null => this.visibleEntry(entry);

  constructor(
    private readonly model: Model,
    hide: Settings['hide'],
    missingSubtrees: readonly Dn[],
  ) {
    const { subschema, baseDns, catalog } = model;
    this.hiddenSubtrees = [...hide.under.map((dn) => subschema.dn(dn)), ...compatTrees(baseDns)].map(
      ({ loose }) => loose,
    );
    this.missingSubtreeKeys = new Set(missingSubtrees.map(({ storedKey }) => storedKey));
    const disabledMarkers = hide.disabled
      ? [...catalog.attributes(['objectClass']), ...model.disabled.attributes]
      : [];
    this.required = new RequiredAttributes([
      ...new Set([...attributesRequiredByHide(model.serverInfo, hide), ...disabledMarkers]),
    ]);
    this.isHiddenEntry = hiddenEntryMatcher(model, hide);
    this.hidesEntries = this.isHiddenEntry !== undefined || hide.under.length > 0;
    // Sources never put a secret into an entry, so only the other hidden attributes need removing.
    this.hiddenKeys = new Set([...catalog.hidden].filter((type) => !type.secret).map((type) => type.key));
  }

  /** Whether the DN is under a base DN and outside every hidden subtree. `hide.filter` may still hide its entry. */
  isDnVisible(dn: Dn): boolean {
    return visibleUnder.get(dn) === this.id || this.checkDn(dn);
  }

  /** The DNs that `isDnVisible` accepts. The same input array gives the same output array. */
  visibleDns(dns: readonly Dn[]): readonly Dn[] {
    let visible = this.visibleDnLists.get(dns);
    if (!visible) this.visibleDnLists.set(dns, (visible = dns.filter((dn) => this.isDnVisible(dn))));
    return visible;
  }

  private checkDn(dn: Dn): boolean {
    if (this.isInHiddenSubtree(dn)) return false;
    for (const base of this.model.baseDns) {
      if (!dn.isWithin(base)) continue;
      visibleUnder.set(dn, this.id);
      return true;
    }
    return false;
  }

  private isInHiddenSubtree(dn: Dn): boolean {
    if (this.hiddenSubtrees.length === 0) return false;
    const { loose } = dn;
    if (this.hiddenSubtrees.some((root) => loose.isWithin(root))) return true;
    return (
      this.missingSubtreeKeys.size > 0 &&
      suffixesOf(dn.storedKey).some((key) => this.missingSubtreeKeys.has(key))
    );
  }

  /** Whether an entry at this DN would be visible. Undefined if that depends on its attributes. */
  isVisibleByDn(dn: Dn): boolean | undefined {
    return this.isDnVisible(dn) && (this.isHiddenEntry ? undefined : true);
  }

  /** Whether the server can match on this attribute without revealing a hidden one. A match also covers subtypes. */
  isSafeToMatch(attribute: string): boolean {
    const { catalog } = this.model;
    return catalog.attribute(attribute)?.subtypes.every((subtype) => !catalog.hidden.has(subtype)) ?? false;
  }

  /** Rewrites a filter to match as if no entry had a hidden attribute. */
  stripHiddenTerms(filter: Filter): Filter {
    let stripped = this.strippedFilters.get(filter);
    if (!stripped) this.strippedFilters.set(filter, (stripped = withoutHiddenTerms(filter, this.model)));
    return stripped;
  }

  /** The entry without its hidden attributes, or null if it is hidden. It must have been read with `required`. */
  visibleEntry(entry: Entry): Entry | null {
    return this.isDnVisible(entry.dn) ? this.applyContentRules(entry) : null;
  }

  /** Applies `hide.filter`, `hide.disabled` and `hide.attributes`. */
  private applyContentRules(entry: Entry): Entry | null {
    if (!this.isHiddenEntry && this.hiddenKeys.size === 0) return entry;
    let view = this.views.get(entry);
    if (view === undefined) {
      view = this.isHiddenEntry?.(entry)
        ? null
        : entry.only((key) => !this.hiddenKeys.has(withoutOptions(key)));
      if (view !== entry) this.views.set(entry, view);
    }
    return view;
  }

  /**
   * `visibleEntry` for a list. The same input array gives the same output array, because higher layers memoize by it.
   */
  visibleEntries(entries: readonly Entry[]): readonly Entry[] {
    if (entries.length === 0) return entries;
    return this.listViews.get(entries, this.viewOf) ?? this.listViews.set(entries, entries.map(this.viewOf));
  }

  visibleList(list: LazyList<Entry>): LazyList<Entry> | undefined {
    return this.listViews.getLazily(list, this.viewOf);
  }

  /** `visibleEntries` for a list that may be long enough to delay other requests. */
  visibleEntriesInSlices(task: Task, entries: readonly Entry[]): MaybePromise<readonly Entry[]> {
    if (entries.length === 0) return entries;
    return this.listViews.get(entries, this.viewOf) ?? this.computeViewsInSlices(task, entries);
  }

  private computeViewsInSlices(task: Task, entries: readonly Entry[]): MaybePromise<readonly Entry[]> {
    return andThen(mapInSlices(task, entries, this.viewOf), (views) => this.listViews.set(entries, views));
  }

  /** Whether a warning or referral may mention this DN. An unparsable DN is treated as possibly hidden. */
  mayMention(dnText: string): boolean {
    const dn = this.model.subschema.tryDn(dnText);
    return dn ? !this.isInHiddenSubtree(dn) : !this.hidesEntries;
  }
}

/** Tests an entry against `hide.filter` and `hide.disabled`. Undefined if neither can hide anything. */
function hiddenEntryMatcher(
  { subschema, classes, disabled }: Model,
  hide: Settings['hide'],
): ((entry: Entry) => boolean) | undefined {
  const filter = hide.filter === undefined ? NEVER : parseFilter(hide.filter);
  const matchesFilter = looseMatcher(filter, subschema);
  if (!hide.disabled || disabled.attributes.length === 0) return filter === NEVER ? undefined : matchesFilter;
  const isPerson = matcher(classes.filterFor('Person'), subschema);
  return (entry) => matchesFilter(entry) || (isPerson(entry) && disabled.matches(entry));
}

/** Matches under the server's known folding or under the loosest one, so that a doubtful entry is hidden. */
function looseMatcher(filter: Filter, subschema: Subschema): (entry: Entry) => boolean {
  const matchers = [...new Set([subschema, subschema.loose])].map((each) => matcher(filter, each));
  return (entry) => matchers.some((matches) => matches(entry));
}

/** The attributes needed to evaluate `hide.filter` on an entry. */
export function attributesRequiredByHide(
  { subschema, vendor }: ServerInfo,
  hide: Settings['hide'],
): AttributeType[] {
  const catalog = new AttributeCatalog(subschema, hide);
  const types = attributesInRuleFilter(hide.filter, 'hide.filter', { catalog, vendor });
  if (types.length === 0) return [];
  return [catalog.attributeInSetting('objectClass', 'hide.filter'), ...types].flatMap((type) => [
    type,
    ...type.subtypes.filter((subtype) => !subtype.secret),
  ]);
}
