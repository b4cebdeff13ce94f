import { ancestorKeys } from '../../ldap/ancestry.js';
import type { Dn } from '../../ldap/dn.js';

interface Branch {
  /** The DN keys one level down. A dump may leave out parents, so some may name no entry. */
  readonly childKeys: Set<string>;
  descendants: number;
}

/** Which DNs lie beneath which. Adding or removing one takes time in proportion to its depth. */
export class Hierarchy {
  /** By DN key, for every DN that has an entry somewhere beneath it. */
  private readonly branches = new Map<string, Branch>();

  constructor(private readonly exists: (key: string) => boolean) {}

  add(dn: Dn): void {
    let childKey = dn.key;
    for (const key of ancestorKeys(dn)) {
      let branch = this.branches.get(key);
      if (!branch) this.branches.set(key, (branch = { childKeys: new Set(), descendants: 0 }));
      branch.childKeys.add(childKey);
      branch.descendants++;
      childKey = key;
    }
  }

  /** Call it once `exists` is false for the DN. */
  remove(dn: Dn): void {
    let childKey = dn.key;
    for (const key of ancestorKeys(dn)) {
      const branch = this.branches.get(key);
      if (!this.exists(childKey) && !this.branches.has(childKey)) branch?.childKeys.delete(childKey);
      if (branch && --branch.descendants === 0) this.branches.delete(key);
      childKey = key;
    }
  }

  countDescendants({ key }: Dn): number {
    return this.branches.get(key)?.descendants ?? 0;
  }

  childKeys({ key }: Dn): ReadonlySet<string> {
    return this.branches.get(key)?.childKeys ?? new Set();
  }

  /** The DN's own key, and the keys beneath it. */
  subtreeKeys(dn: Dn): string[] {
    const keys = [dn.key];
    // An array's iterator also visits items that are appended during the loop.
    for (const key of keys)
      for (const childKey of this.branches.get(key)?.childKeys ?? []) keys.push(childKey);
    return keys;
  }
}
