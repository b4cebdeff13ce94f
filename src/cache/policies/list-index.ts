import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { addWithAncestors, type LinkTargets } from './link-targets.js';

/** A DN in a list of DNs, or an entry in a list of rows. */
export type ListItem = Dn | Entry;

export function dnOf(item: ListItem): Dn {
  return 'dn' in item ? item.dn : item;
}

/** Finds the items of a cached list by loose DN key. A patched list takes its predecessor's index, and updates it. */
export class ListIndex {
  private readonly itemByKey = new Map<string, ListItem>();
  /** The keys of the items' ancestors. It is built on first use, and may have some that no longer hold an item. */
  private containerKeys: Set<string> | undefined;
  /** The same for the DNs that the rows link to, and their ancestors. */
  private linkKeys: Set<string> | undefined;
  private linkTargets: LinkTargets | undefined;
  /** Two items have one loose key, so the index holds only one of them. */
  readonly isAmbiguous: boolean;

  constructor(items: readonly ListItem[]) {
    for (const item of items) this.add(item);
    this.isAmbiguous = this.itemByKey.size < items.length;
  }

  get(key: string): ListItem | undefined {
    return this.itemByKey.get(key);
  }

  /** The first item that passes the test. */
  find(test: (item: ListItem) => boolean): ListItem | undefined {
    for (const item of this.itemByKey.values()) if (test(item)) return item;
    return undefined;
  }

  /** False only if no item lies beneath the DN with this key. */
  mayHoldDescendantsOf(key: string): boolean {
    if (!this.containerKeys) {
      this.containerKeys = new Set();
      for (const itemKey of this.itemByKey.keys()) this.addContainersOf(itemKey);
    }
    return this.containerKeys.has(key);
  }

  /** False only if no row links into the subtree with this key. */
  mayLinkInto(key: string, linkTargets: LinkTargets): boolean {
    if (!this.linkKeys) {
      this.linkKeys = new Set();
      this.linkTargets = linkTargets;
      for (const item of this.itemByKey.values()) this.addLinksOf(item);
    }
    return this.linkKeys.has(key);
  }

  add(item: ListItem): void {
    const { key } = dnOf(item).loose;
    this.itemByKey.set(key, item);
    this.addContainersOf(key);
    this.addLinksOf(item);
  }

  delete(item: ListItem): void {
    this.itemByKey.delete(dnOf(item).loose.key);
  }

  private addContainersOf(key: string): void {
    if (this.containerKeys && key.includes(','))
      addWithAncestors(this.containerKeys, key.slice(key.indexOf(',') + 1));
  }

  private addLinksOf(item: ListItem): void {
    if (!this.linkKeys || !('dn' in item)) return;
    for (const key of this.linkTargets?.keysOf(item) ?? []) addWithAncestors(this.linkKeys, key);
  }
}
