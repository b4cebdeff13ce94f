import { memoizeLast } from '../../common/memoize.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { Model } from '../../model/model.js';
import type { Grant, Relation } from '../grants.js';
import { AttributeMask } from './attribute-mask.js';
import { type ManagerChain, newManagerChain } from '../caller-relations.js';

/** What the grants make of an entry before anyone asks how it stands to the caller. */
export interface GrantMatch {
  /** For a caller who is nothing to it; null if they do not see it. */
  readonly mask: AttributeMask | null;
  /** The relations that would add a grant. */
  readonly relations: readonly Relation[];
  /** For a caller who stands to it in these relations. */
  readonly maskWith: (held: readonly Relation[]) => AttributeMask | null;
}

/** What a sight made of an entry. The entry holds this, so it has numbers in place of what it must not keep alive. */
export interface ReadDecision extends ManagerChain {
  readonly policyId: number;
  readonly matchIndex: number;
  /** The entry under the standing's mask. */
  readonly masked: Entry | null;
}

let lastId = 0;

/** What one set of read grants shows. Callers with the same grants share one, and so share its work. */
export class ReadPolicy {
  /** Whether it depends on who the caller is, beyond their grants. */
  readonly isPersonal: boolean;
  /** Whether some entry may be wholly hidden. */
  readonly hidesEntries: boolean;
  /** What it shows of any entry at best. */
  readonly widestMask: AttributeMask | null;
  private readonly id = ++lastId;
  private readonly grantMatches: GrantMatch[] = [];
  private readonly matchIndexByGrants = new Map<string, number>();
  private readonly decisions = new WeakMap<Entry, ReadDecision>();
  private readonly masks = new Map<string, AttributeMask>();
  private readonly visibleLists = new WeakMap<readonly Entry[], readonly Entry[]>();

  constructor(
    readonly grants: readonly Grant[],
    private readonly model: Model,
  ) {
    this.isPersonal = grants.some((grant) => grant.relation !== 'any');
    this.widestMask = this.maskFor(grants, ['self', 'manager']);
    this.hidesEntries = !model.baseDns.every((base) => this.isVisibleByDn(base) === true);
  }

  /** Undefined where it depends on the entry's content, or on who the caller is. */
  isVisibleByDn(dn: Dn): boolean | undefined {
    const covering = this.grants.filter((grant) => grant.coversDn(dn));
    if (covering.length === 0) return false;
    return covering.some((grant) => grant.relation === 'any' && grant.filter === ALWAYS) || undefined;
  }

  grantMatchOf({ matchIndex }: ReadDecision): GrantMatch {
    return this.grantMatches[matchIndex] as GrantMatch;
  }

  decide(entry: Entry): ReadDecision {
    const onEntry = entry.seen as ReadDecision | undefined;
    if (onEntry?.policyId === this.id) return onEntry;
    // The note serves the first sight that meets the entry, as callers who take turns would only overwrite it.
    if (!onEntry) return (entry.seen = this.evaluate(entry));
    let decision = this.decisions.get(entry);
    if (!decision) this.decisions.set(entry, (decision = this.evaluate(entry)));
    return decision;
  }

  /** The mask of those of these grants that hold for a caller who stands in these relations. */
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
    const { hash, managers, low, high, validity } = newManagerChain(entry);
    return { policyId: this.id, matchIndex, masked, hash, low, high, validity, managers };
  }

  /** `shown`, or an equal array that was given for this list before: the layers above remember their work by it. */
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
