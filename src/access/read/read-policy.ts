import { memoizeLast } from '../../common/memoize.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { Model } from '../../model/model.js';
import type { Grant, Relation } from '../grants.js';
import { AttributeMask } from './attribute-mask.js';
import { type ManagerChain, chainOf } from '../caller-relations.js';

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
  readonly sight: number;
  readonly standing: number;
  /** The entry under the standing's mask. */
  readonly masked: Entry | null;
}

let sights = 0;

/** What one set of read grants shows. Callers with the same grants share one, and so share its work. */
export class ReadPolicy {
  /** Whether it depends on who the caller is, beyond their grants. */
  readonly isPersonal: boolean;
  /** Whether some entry may be wholly hidden. */
  readonly hidesEntries: boolean;
  /** What it shows of any entry at best. */
  readonly maskOfAll: AttributeMask | null;
  private readonly id = ++sights;
  private readonly standings: GrantMatch[] = [];
  private readonly byGrants = new Map<string, number>();
  private readonly byEntry = new WeakMap<Entry, ReadDecision>();
  private readonly masks = new Map<string, AttributeMask>();
  private readonly lists = new WeakMap<readonly Entry[], readonly Entry[]>();

  constructor(
    readonly grants: readonly Grant[],
    private readonly model: Model,
  ) {
    this.isPersonal = grants.some((grant) => grant.relation !== 'any');
    this.maskOfAll = this.maskOf(grants, ['self', 'manager']);
    this.hidesEntries = !model.baseDns.every((base) => this.isVisibleByDn(base) === true);
  }

  /** Undefined where it depends on the entry's content, or on who the caller is. */
  isVisibleByDn(dn: Dn): boolean | undefined {
    const reaching = this.grants.filter((grant) => grant.reaches(dn));
    if (reaching.length === 0) return false;
    return reaching.some((grant) => grant.relation === 'any' && grant.filter === ALWAYS) || undefined;
  }

  standingOf({ standing }: ReadDecision): GrantMatch {
    return this.standings[standing] as GrantMatch;
  }

  see(entry: Entry): ReadDecision {
    const noted = entry.seen as ReadDecision | undefined;
    if (noted?.sight === this.id) return noted;
    // The note serves the first sight that meets the entry, as callers who take turns would only overwrite it.
    if (!noted) return (entry.seen = this.judge(entry));
    let seen = this.byEntry.get(entry);
    if (!seen) this.byEntry.set(entry, (seen = this.judge(entry)));
    return seen;
  }

  /** The mask of those of these grants that hold for a caller who stands in these relations. */
  private maskOf(covering: readonly Grant[], relations: readonly Relation[]): AttributeMask | null {
    const grants = covering.filter(({ relation }) => relation === 'any' || relations.includes(relation));
    if (grants.length === 0) return null;
    const key = keyOf(grants);
    let mask = this.masks.get(key);
    if (!mask) this.masks.set(key, (mask = new AttributeMask(grants, this.model)));
    return mask;
  }

  private judge(entry: Entry): ReadDecision {
    const grants = this.grants.filter((grant) => grant.covers(entry));
    const key = keyOf(grants);
    let standing = this.byGrants.get(key);
    if (standing === undefined) {
      const relations = [...new Set(grants.map((grant) => grant.relation))].filter((each) => each !== 'any');
      const maskWith = memoizeLast((held: readonly Relation[]) => this.maskOf(grants, held));
      standing = this.standings.push({ mask: this.maskOf(grants, []), relations, maskWith }) - 1;
      this.byGrants.set(key, standing);
    }
    const masked = this.standings[standing]?.mask?.apply(entry) ?? null;
    const { hash, managers, low, high, validity } = chainOf(entry);
    return { sight: this.id, standing, masked, hash, low, high, validity, managers };
  }

  /** `shown`, or an equal array that was given for this list before: the layers above remember their work by it. */
  sameAsBefore(list: readonly Entry[], shown: readonly Entry[]): readonly Entry[] {
    const before = this.lists.get(list) ?? list;
    if (before.length === shown.length && before.every((entry, index) => entry === shown[index]))
      return before;
    this.lists.set(list, shown);
    return shown;
  }
}

function keyOf(grants: readonly Grant[]): string {
  return grants.map(({ rule, relation }) => `${rule}${relation}`).join();
}
