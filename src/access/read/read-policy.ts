import { LRUCache } from 'lru-cache';
import { memoizeLast } from '../../common/memoize.js';
import type { AttributeList } from '../../directory/attribute-list.js';
import { DerivedLists, type EntryView } from '../../directory/derived-lists.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { Model } from '../../model/model.js';
import type { Grant, Relation } from '../grants.js';
import { AttributeMask } from './attribute-mask.js';
import { type ManagerChain, newManagerChain } from '../manager-chain.js';

/**
 * PERF: the decision of the first policy that saw an entry. Saves 15% on a warm group of 200. Other policies use
 * their own `WeakMap`: if they replaced this decision, alternating callers would keep evicting each other's.
 */
const firstDecision = Entry.memo<ReadDecision>();

/**
 * The grants that cover an entry, before its relation to the caller is known. Entries with the same grants share one.
 */
export interface GrantMatch {
  /** The mask for a caller who has no relation to the entry. Null if the entry is not visible to them. */
  readonly mask: AttributeMask | null;
  /** The relations that would add a grant. */
  readonly relations: readonly Relation[];
  /** The mask for a caller who has these relations to the entry. */
  readonly maskWith: (held: readonly Relation[]) => AttributeMask | null;
}

/**
 * What one `ReadPolicy` decided about one entry. It is stored on the entry, which may outlive the policy, so it
 * refers to the policy and the `GrantMatch` by number and keeps neither from being garbage collected.
 */
export interface ReadDecision extends ManagerChain {
  readonly policyId: number;
  /** For `ReadPolicy.grantMatchOf`. */
  readonly matchIndex: number;
  /** The entry with `GrantMatch.mask` applied. */
  readonly masked: Entry | null;
}

/** How entries look to every caller of one policy, as far as some attributes go. */
interface SharedView {
  /** Undefined for an entry that a caller's relation to it would make visible, or give one of those attributes. */
  readonly viewOf: EntryView;
  readonly lists: DerivedLists;
}

const MAX_SHARED_VIEWS = 32;

let lastId = 0;

/** Decides what one set of read grants makes visible. Callers with the same grants share one, and its decisions. */
export class ReadPolicy {
  /** Whether some grant is to `self` or `manager`, so that callers who share this policy see different things. */
  readonly isPersonal: boolean;
  /** Whether some entry may be wholly hidden. */
  readonly hidesEntries: boolean;
  /** The attributes that are visible on at least some entry. */
  readonly widestMask: AttributeMask | null;
  private readonly id = ++lastId;
  private readonly grantMatches: GrantMatch[] = [];
  private readonly matchIndexByGrants = new Map<string, number>();
  private readonly decisions = new WeakMap<Entry, ReadDecision>();
  private readonly masks = new Map<string, AttributeMask>();
  private readonly visibleLists = new WeakMap<readonly Entry[], readonly Entry[]>();
  private sharedViews: LRUCache<string, SharedView> | undefined;

  constructor(
    readonly grants: readonly Grant[],
    private readonly model: Model,
  ) {
    this.isPersonal = grants.some((grant) => grant.relation !== 'any');
    this.widestMask = this.maskFor(grants, ['self', 'manager']);
    this.hidesEntries = !model.baseDns.every((base) => this.isVisibleByDn(base) === true);
  }

  /** Whether an entry at this DN would be visible. Undefined if that depends on its attributes or on the caller. */
  isVisibleByDn(dn: Dn): boolean | undefined {
    const covering = this.grants.filter((grant) => grant.coversDn(dn));
    if (covering.length === 0) return false;
    return covering.some((grant) => grant.relation === 'any' && grant.filter === ALWAYS) || undefined;
  }

  grantMatchOf({ matchIndex }: ReadDecision): GrantMatch {
    return this.grantMatches[matchIndex] as GrantMatch;
  }

  decide(entry: Entry): ReadDecision {
    const onEntry = firstDecision.get(entry);
    if (onEntry?.policyId === this.id) return onEntry;
    if (!onEntry) {
      const first = this.evaluate(entry);
      firstDecision.set(entry, first);
      return first;
    }
    let decision = this.decisions.get(entry);
    if (!decision) this.decisions.set(entry, (decision = this.evaluate(entry)));
    return decision;
  }

  sharedView(needed: AttributeList): SharedView {
    this.sharedViews ??= new LRUCache({ max: MAX_SHARED_VIEWS });
    let view = this.sharedViews.get(needed.key);
    if (!view)
      this.sharedViews.set(
        needed.key,
        (view = { viewOf: this.sharedViewOf(needed), lists: new DerivedLists() }),
      );
    return view;
  }

  private sharedViewOf({ attributes }: AttributeList): EntryView {
    const types = this.model.subschema.definedAttributes(attributes);
    const isSameForAll = ({ mask, maskWith }: GrantMatch): boolean => {
      const widest = maskWith(['self', 'manager']);
      return (
        mask === widest || (!!mask && types.every((type) => mask.includes(type) || !widest?.includes(type)))
      );
    };
    const byMatchIndex: (boolean | undefined)[] = [];
    return (entry) => {
      const decision = this.decide(entry);
      const isShared = (byMatchIndex[decision.matchIndex] ??= isSameForAll(this.grantMatchOf(decision)));
      return isShared ? decision.masked : undefined;
    };
  }

  /** The mask made of the `covering` grants that apply to a caller with these relations. Null if none applies. */
  private maskFor(covering: readonly Grant[], relations: readonly Relation[]): AttributeMask | null {
    const grants = covering.filter(({ relation }) => relation === 'any' || relations.includes(relation));
    if (grants.length === 0) return null;
    const key = keyOf(grants);
    let mask = this.masks.get(key);
    if (!mask) this.masks.set(key, (mask = new AttributeMask(grants, this.model)));
    return mask;
  }

  private evaluate(entry: Entry): ReadDecision {
    const grants = this.grants.filter((grant) => grant.coversEntry(entry));
    const key = keyOf(grants);
    let matchIndex = this.matchIndexByGrants.get(key);
    if (matchIndex === undefined) {
      const relations = [...new Set(grants.map((grant) => grant.relation))].filter((each) => each !== 'any');
      const maskWith = memoizeLast((held: readonly Relation[]) => this.maskFor(grants, held));
      matchIndex = this.grantMatches.push({ mask: this.maskFor(grants, []), relations, maskWith }) - 1;
      this.matchIndexByGrants.set(key, matchIndex);
    }
    const masked = this.grantMatches[matchIndex]?.mask?.apply(entry) ?? null;
    const { hash, managers, bloomLow, bloomHigh, validity } = newManagerChain(entry);
    return { policyId: this.id, matchIndex, masked, hash, bloomLow, bloomHigh, validity, managers };
  }

  /**
   * Returns `visible`, or an equal array that is already known: `list` itself, or the last result for it. Higher
   * layers memoize by array identity.
   */
  reuseIfEqual(list: readonly Entry[], visible: readonly Entry[]): readonly Entry[] {
    const previous = this.visibleLists.get(list) ?? list;
    if (previous.length === visible.length && previous.every((entry, index) => entry === visible[index]))
      return previous;
    this.visibleLists.set(list, visible);
    return visible;
  }
}

function keyOf(grants: readonly Grant[]): string {
  return grants.map(({ rule, relation }) => `${rule}${relation}`).join();
}
