/**
 * Where entries were last seen, by id. Most feeds report a rename as a change under the new DN, so this
 * is how the old one is found. Whatever this process has read is in it, until it overflows.
 */

import { LRUCache } from 'lru-cache';
import type { Dn } from '../../ldap/dn.js';
import type { Value } from '../../ldap/entry.js';
import { FOLDINGS } from '../../ldap/folding.js';

export function normalizeEntryId(value: Value): string {
  return typeof value === 'string' ? value.toLowerCase() : value.toString('hex');
}

/** Folds only what every server does. */
const lowerCase = (name: string): string => FOLDINGS.conservative.caseIgnore(name);

interface Place {
  name: string;
  /** The gateway's own account has seen it, on the server that is watched. */
  own: boolean;
  /** How the name was learned. `guess`: from the feed, with no earlier one to compare. */
  by: 'read' | 'feed' | 'guess';
}

export class DnByIdIndex {
  /** Names have been forgotten for want of room. */
  overflowed = false;
  private readonly places: LRUCache<string, Place>;

  constructor(max: number) {
    // `max` would take all of the memory at once.
    this.places = new LRUCache({
      maxSize: max,
      sizeCalculation: () => 1,
      dispose: (_place, _id, reason) => {
        if (reason === 'evict') this.overflowed = true;
      },
    });
  }

  /**
   * A read may meet the new name before the feed tells of it, so it never replaces the old. A slow one may
   * also bring the old name after the feed took a rename for a modify: then this returns false, once.
   */
  note(id: string, dn: Dn, own: boolean): boolean {
    const place = this.places.get(id);
    if (!place) {
      this.places.set(id, { name: dn.text, own, by: 'read' });
      return true;
    }
    place.own ||= own;
    if (place.by !== 'guess' || lowerCase(place.name) === lowerCase(dn.text)) return true;
    place.by = 'feed';
    return false;
  }

  /** Whether the feed has told of this entry. A name that only a read met may already be the new one. */
  wasTold(id: string): boolean {
    return (this.places.peek(id)?.by ?? 'read') !== 'read';
  }

  /** Returns where the entry was before. */
  update(id: string, dn: Dn | undefined): string | undefined {
    const before = this.places.get(id);
    if (dn) this.places.set(id, { name: dn.text, own: true, by: before ? 'feed' : 'guess' });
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
    this.overflowed = false;
  }
}
