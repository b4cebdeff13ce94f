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

interface Place {
  name: string;
  /** The gateway's own account has seen it, on the server that is watched. */
  own: boolean;
}

export class Whereabouts {
  private readonly places: LRUCache<string, Place>;

  constructor(most: number) {
    // `max` would take all of the memory at once.
    this.places = new LRUCache({ maxSize: most, sizeCalculation: () => 1 });
  }

  /** A read may meet the new name before the feed tells of it, so it never replaces the old. */
  note(id: string, dn: Dn, own: boolean): void {
    const place = this.places.get(id);
    if (place) place.own ||= own;
    else this.places.set(id, { name: dn.text, own });
  }

  /** Returns where the entry was before. */
  update(id: string, dn: Dn | undefined): string | undefined {
    const before = this.places.get(id);
    if (dn) this.places.set(id, { name: dn.text, own: true });
    else this.places.delete(id);
    return before?.name;
  }

  /** No feed reports the entries that go along with a moved one. */
  moveChildren(from: Dn, to: Dn): void {
    const suffix = `,${from.text}`;
    for (const place of this.places.values()) {
      if (place.name.endsWith(suffix)) place.name = place.name.slice(0, -from.text.length) + to.text;
    }
  }

  /** The ids that the gateway's own account can find for as long as they exist, the last seen first. */
  ownIds(): string[] {
    return [...this.places.entries()].flatMap(([id, { own }]) => (own ? id : []));
  }

  nameOf(id: string): string | undefined {
    return this.places.peek(id)?.name;
  }

  clear(): void {
    this.places.clear();
  }
}
