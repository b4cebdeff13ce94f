/**
 * Detects key collisions: two entries whose DNs have the same key. A server always spells an entry's DN the same way,
 * so a key that comes back in a second spelling may be a second entry. Comparing the IDs of the entries at the two
 * spellings settles it.
 */

import { LRUCache } from 'lru-cache';
import type { Dn } from '../../ldap/dn.js';
import { spellingOf, withoutSpellings } from '../../ldap/dn-key.js';
import type { Entry } from '../../ldap/entry.js';
import { attributeListFor, type AttributeList } from '../attribute-list.js';
import type { ServerInfo } from '../source.js';

const MAX_SPELLINGS = 50_000;
const MAX_SAME_ENTRY_PAIRS = 1000;
const SAME_ENTRY_TTL_MS = 60_000;

type ReadEntry = (dn: Dn, attributeList: AttributeList) => Promise<Entry | undefined>;

/** Two DNs with the same key, whose first RDNs are spelled differently. */
interface PossibleCollision {
  readonly dns: readonly [Dn, Dn];
  /** Both came in one reply. On a server without entry IDs, this is the only evidence of a collision. */
  readonly inSameReply: boolean;
}

export class CollisionDetector {
  /** How the server last spelled each key. */
  private readonly spellings = new Map<string, string>();
  /** Pairs that proved to be one entry: some servers repeat the spelling of a search's base in every DN. */
  private readonly sameEntryPairs = new LRUCache<string, true>({
    max: MAX_SAME_ENTRY_PAIRS,
    ttl: SAME_ENTRY_TTL_MS,
  });
  private readonly serverInfo: ServerInfo;

  constructor(serverInfo: ServerInfo) {
    this.serverInfo = serverInfo;
  }

  /** Records the spellings in one reply, and returns the pairs that `verify` must check. */
  findPossibleCollisions(entries: readonly Entry[]): Map<string, PossibleCollision> {
    const pairs = new Map<string, PossibleCollision>();
    let inReply: Set<string> | undefined;
    if (this.spellings.size > MAX_SPELLINGS) this.spellings.clear();
    for (const { dn } of entries) {
      const earlier = this.spellings.get(dn.key);
      if (earlier === dn.text) continue;
      this.spellings.set(dn.key, dn.text);
      if (earlier === undefined) continue;
      inReply ??= new Set(entries.map((entry) => entry.dn.text));
      for (const dns of this.differences(dn, this.serverInfo.subschema.dn(earlier))) {
        const pair = JSON.stringify(dns.map(({ text }) => text).sort());
        if (!this.sameEntryPairs.has(pair)) pairs.set(pair, { dns, inSameReply: inReply.has(earlier) });
      }
    }
    return pairs;
  }

  /** Reads both entries of each pair, and records the real collisions in the subschema. */
  async verify(pairs: ReadonlyMap<string, PossibleCollision>, read: ReadEntry): Promise<void> {
    const { subschema, vendor } = this.serverInfo;
    const attributeList = attributeListFor([vendor.idAttribute]);
    const idOf = (entry: Entry): string | undefined =>
      entry.values(subschema.keyOf(vendor.idAttribute))[0]?.toString('hex');
    for (const [pair, { dns, inSameReply }] of pairs) {
      const [first, second] = await Promise.all(dns.map((dn) => read(dn, attributeList)));
      if (!first || !second) continue;
      const [id, otherId] = [idOf(first), idOf(second)];
      const collides = id !== undefined && otherId !== undefined ? id !== otherId : inSameReply;
      if (collides) subschema.collisions.add(withoutSpellings(dns[0].key), dns);
      else this.sameEntryPairs.set(pair, true);
    }
  }

  /** Goes up both DNs as far as the base DN, and yields each pair whose first RDNs are spelled differently. */
  private *differences(dn: Dn, other: Dn): Generator<[Dn, Dn]> {
    const { baseDns } = this.serverInfo;
    let [a, b]: (Dn | null)[] = [dn, other];
    for (; a && b && baseDns.some((base) => a?.isWithin(base, 'children')); [a, b] = [a.parent, b.parent]) {
      if (spellingOf(a.rdns[0] ?? []) !== spellingOf(b.rdns[0] ?? [])) yield [a, b];
    }
  }
}
