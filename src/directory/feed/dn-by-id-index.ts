/**
 * The last known DN of each entry, by the entry's id. Most feeds report a rename as a change under the new DN, and
 * this index supplies the old one. It holds every entry that this process has read, until it overflows.
 */

import { LRUCache } from 'lru-cache';
import type { Dn } from '../../ldap/dn.js';
import type { Value } from '../../ldap/entry.js';
import { FOLDINGS } from '../../ldap/folding.js';

export function normalizeEntryId(value: Value): string {
  return typeof value === 'string' ? value.toLowerCase() : value.toString('hex');
}

/** Lower-cases only the letters that every server folds. */
const lowerCase = (name: string): string => FOLDINGS.conservative.caseIgnore(name);

interface Place {
  name: string;
  /** The service account has seen the entry, on the server that the feed follows. */
  own: boolean;
  /**
   * Where the DN came from:
   * - `read`: an ordinary read. The feed has not reported this entry.
   * - `feed`: the feed, which had an earlier DN to compare it with.
   * - `feedUnverified`: the feed, with no earlier DN. The change that it reported may have been a rename.
   */
  by: 'read' | 'feed' | 'guess';
}

export class DnByIdIndex {
  /** Whether DNs have been evicted because the index was full. */
  overflowed = false;
  private readonly places: LRUCache<string, Place>;

  constructor(max: number) {
    // `maxSize` rather than `max`, with which lru-cache would allocate all of the memory at once.
    this.places = new LRUCache({
      maxSize: max,
      sizeCalculation: () => 1,
      dispose: (_place, _id, reason) => {
        if (reason === 'evict') this.overflowed = true;
      },
    });
  }

  /**
   * Records the DN at which a read found an entry. It never replaces a known DN: a read may see the new DN before the
   * feed reports the rename, and the old one is needed then.
   *
   * Returns false, once, if the read reveals a missed rename: the feed reported an unknown entry as modified at one
   * DN, and a slow read then returned the same entry at another.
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

  /**
   * Whether the feed has reported this entry. If only a read has seen it, the recorded DN may already be the new one.
   */
  wasTold(id: string): boolean {
    return (this.places.peek(id)?.by ?? 'read') !== 'read';
  }

  /** Records the DN that the feed reported, or undefined for a delete. Returns the previous DN. */
  update(id: string, dn: Dn | undefined): string | undefined {
    const before = this.places.get(id);
    if (dn) this.places.set(id, { name: dn.text, own: true, by: before ? 'feed' : 'guess' });
    else this.places.delete(id);
    return before?.name;
  }

  /** Updates the DNs beneath a moved entry. Feeds report only the top of a moved subtree. */
  moveChildren(from: Dn, to: Dn): void {
    const suffix = `,${from.text}`;
    for (const place of this.places.values()) {
      if (place.name.endsWith(suffix)) place.name = place.name.slice(0, -from.text.length) + to.text;
    }
  }

  /**
   * The ids of the entries that the service account has seen, most recently used first. If it cannot find one of
   * these, the entry was deleted, whereas any other may just be hidden from it.
   */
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
