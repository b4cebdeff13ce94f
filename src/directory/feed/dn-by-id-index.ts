/**
 * The last known DN of each entry, by the entry's id. Most feeds report a rename as a change under the new DN, and
 * this index supplies the old one. It holds every entry that this process has read, until it overflows.
 */

import { LRUCache } from 'lru-cache';
import type { Dn } from '../../ldap/dn.js';
import type { Value } from '../../ldap/entry.js';
import type { KnownDns } from '../source.js';
import { FOLDINGS } from '../../ldap/folding.js';

export function normalizeEntryId(value: Value): string {
  return typeof value === 'string' ? value.toLowerCase() : value.toString('hex');
}

/** Lower-cases only the letters that every server folds. */
const lowerCase = (text: string): string => FOLDINGS.conservative.caseIgnore(text);

interface IndexedDn {
  text: string;
  /** The service account has seen the entry, on the server that the feed follows. */
  seenByServiceAccount: boolean;
  /**
   * Where the DN came from:
   * - `read`: an ordinary read. The feed has not reported this entry.
   * - `feed`: the feed, which had an earlier DN to compare it with.
   * - `feedUnverified`: the feed, with no earlier DN. The change that it reported may have been a rename.
   */
  origin: 'read' | 'feed' | 'feedUnverified';
}

export class DnByIdIndex {
  /** Whether DNs have been evicted because the index was full. */
  overflowed = false;
  private readonly byId: LRUCache<string, IndexedDn>;

  constructor(max: number) {
    // `maxSize` rather than `max`, with which lru-cache would allocate all of the memory at once.
    this.byId = new LRUCache({
      maxSize: max,
      sizeCalculation: () => 1,
      dispose: (_indexed, _id, reason) => {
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
  note(id: string, dn: Dn, seenByServiceAccount: boolean): boolean {
    const indexed = this.byId.get(id);
    if (!indexed) {
      this.byId.set(id, { text: dn.text, seenByServiceAccount, origin: 'read' });
      return true;
    }
    indexed.seenByServiceAccount ||= seenByServiceAccount;
    if (indexed.origin !== 'feedUnverified' || lowerCase(indexed.text) === lowerCase(dn.text)) return true;
    indexed.origin = 'feed';
    return false;
  }

  /**
   * Whether the feed has reported this entry. If only a read has seen it, the recorded DN may already be the new one.
   */
  wasReportedByFeed(id: string): boolean {
    return (this.byId.peek(id)?.origin ?? 'read') !== 'read';
  }

  /** Records the DN that the feed reported, or undefined for a delete. Returns the previous DN. */
  update(id: string, dn: Dn | undefined): string | undefined {
    const before = this.byId.get(id);
    if (dn)
      this.byId.set(id, {
        text: dn.text,
        seenByServiceAccount: true,
        origin: before ? 'feed' : 'feedUnverified',
      });
    else this.byId.delete(id);
    return before?.text;
  }

  /** Updates the DNs beneath a moved entry. Feeds report only the top of a moved subtree. */
  moveChildren(from: Dn, to: Dn): void {
    const suffix = `,${from.text}`;
    for (const indexed of this.byId.values()) {
      if (indexed.text.endsWith(suffix)) indexed.text = indexed.text.slice(0, -from.text.length) + to.text;
    }
  }

  /**
   * The ids of the entries that the service account has seen, most recently used first. If it cannot find one of
   * these, the entry was deleted, whereas any other may just be hidden from it.
   */
  serviceAccountIds(): string[] {
    return [...this.byId.entries()].flatMap(([id, { seenByServiceAccount }]) =>
      seenByServiceAccount ? id : [],
    );
  }

  /** Every entry, least recently used first. */
  list(): KnownDns['entries'] {
    const entries = [...this.byId.entries()].reverse();
    return entries.map(([id, { text, seenByServiceAccount }]) => [id, text, seenByServiceAccount]);
  }

  /** Adds another index's entries. Returns false, and adds none, if the two have some entry at different DNs. */
  merge(entries: KnownDns['entries']): boolean {
    const agrees = ([id, text]: KnownDns['entries'][number]): boolean => {
      const known = this.dnOf(id) ?? text;
      return known === text || lowerCase(known) === lowerCase(text);
    };
    if (!entries.every(agrees)) return false;
    for (const [id, text, seenByServiceAccount] of entries)
      if (!this.byId.has(id)) this.byId.set(id, { text, seenByServiceAccount, origin: 'read' });
    return true;
  }

  dnOf(id: string): string | undefined {
    return this.byId.peek(id)?.text;
  }

  clear(): void {
    this.byId.clear();
    this.overflowed = false;
  }
}
