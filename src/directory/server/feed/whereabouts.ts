/**
 * Where entries were last seen, by id. Most feeds report a rename as a change under the new DN, so this
 * is how the old one is found. Whatever the gateway has read is in it, and so whatever it may have cached.
 */

import { LRUCache } from 'lru-cache';
import type { Dn } from '../../../ldap/dn.js';
import type { Value } from '../../../ldap/entry.js';

export function idOf(value: Value): string {
  return typeof value === 'string' ? value.toLowerCase() : value.toString('hex');
}

export class Whereabouts {
  private readonly names: LRUCache<string, string>;

  constructor(most: number) {
    // `max` would take all of the memory at once.
    this.names = new LRUCache({ maxSize: most, sizeCalculation: () => 1 });
  }

  /** A read may meet the new name before the feed tells of it, so it never replaces the old. */
  note(id: string, dn: Dn): void {
    if (this.names.get(id) === undefined) this.names.set(id, dn.text);
  }

  /** Returns where the entry was before. */
  update(id: string, dn: Dn | undefined): string | undefined {
    const before = this.names.get(id);
    if (dn) this.names.set(id, dn.text);
    else this.names.delete(id);
    return before;
  }

  /** No feed reports the entries that go along with a moved one. */
  moveChildren(from: Dn, to: Dn): void {
    const suffix = `,${from.text}`;
    const moved = [...this.names.entries()].filter(([, name]) => name.endsWith(suffix));
    for (const [id, name] of moved) this.names.set(id, name.slice(0, -from.text.length) + to.text);
  }

  clear(): void {
    this.names.clear();
  }
}
