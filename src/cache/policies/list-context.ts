import type { AttributeList } from '../../directory/attribute-list.js';
import type { Entry } from '../../ldap/entry.js';
import type { ReadVersion } from '../tiers/cache-policy.js';
import type { ChangeImpact } from './change-impact.js';
import type { ChangedValuesIndex } from './changed-values-index.js';
import type { LinkTargets } from './link-targets.js';
import type { PolicyContext } from './policy-context.js';

/** What the policy of a search or a value lookup with one attribute list is made with. */
export interface ListContext extends PolicyContext {
  /** Both are undefined in a caller's partition, because a change shows its entry only as the service account sees it. */
  readonly changeImpact: ChangeImpact | undefined;
  readonly changedValues: ChangedValuesIndex | undefined;
  readonly attributeList: AttributeList;
  /** The attributes that the list itself holds. None, for a list of DNs. */
  readonly rowAttributes: readonly string[];
  /** Undefined unless the list's rows may hold links. */
  readonly rowLinks: LinkTargets | undefined;
  /** The server returns some of the attributes only to a base search. */
  readonly hasComputedAttributes: boolean;
  /** Caches the entries by DN, and returns them. Undefined for a list of rows. */
  readonly storeEntries:
    ((entries: readonly Entry[], readVersion: ReadVersion) => readonly Entry[]) | undefined;
}
