/** The state of every entry as of the change log's last record. A change is logged as its difference from this. */

import { DirgraphError } from '../../common/errors.js';
import type { Dn } from '../../ldap/dn.js';
import { hashOfDn } from '../../ldap/dn-hash.js';
import { type EntryState } from './entry-state.js';

export class Baseline {
  private readonly byId = new Map<string, EntryState>();
  private readonly idByDnKey = new Map<string, string>();
  private readonly childCounts = new Map<string, number>();

  constructor(private readonly maxEntries: number) {}

  get(id: string): EntryState | undefined {
    return this.byId.get(id);
  }

  idAt(dn: Dn): string | undefined {
    return this.idByDnKey.get(dn.key);
  }

  hasChildren(dn: Dn): boolean {
    return this.childCounts.has(dn.key);
  }

  /** Undefined removes the entry. */
  set(id: string, state: EntryState | undefined): void {
    const before = this.byId.get(id);
    if (state && !before) this.checkRoomFor(1);
    if (state) this.byId.set(id, state);
    else this.byId.delete(id);
    if (before?.dn.key === state?.dn.key) return;
    if (before) {
      // Another entry may have taken the DN already.
      if (this.idAt(before.dn) === id) this.idByDnKey.delete(before.dn.key);
      this.countChild(before.dn, -1);
    }
    if (state) {
      this.idByDnKey.set(state.dn.key, id);
      this.countChild(state.dn, 1);
    }
  }

  /** Throws unless this many more entries fit. */
  checkRoomFor(count: number): void {
    if (this.byId.size + count <= this.maxEntries) return;
    throw new DirgraphError(
      'LIMIT_EXCEEDED',
      `The change log follows at most ${this.maxEntries} entries, and the directory has more. Raise changes.maxEntries, or narrow ldap.baseDn.`,
    );
  }

  idsUnder(tops: readonly Dn[]): string[] {
    return this.idsWhere(({ dn }) => tops.some((top) => dn.isWithin(top)));
  }

  /** The entries that link to one of `targets`, or are at one of `dns`. Both hold `hashOfDn` values. */
  idsAround({ targets, dns }: Record<'targets' | 'dns', ReadonlySet<number>>): string[] {
    const isTarget = (link: number): boolean => targets.has(link);
    const holdsLink = ({ main, members, memberOf }: EntryState): boolean =>
      main.links.some(isTarget) || members.links.some(isTarget) || memberOf.links.some(isTarget);
    return this.idsWhere(
      (state) => (targets.size > 0 && holdsLink(state)) || (dns.size > 0 && dns.has(hashOfDn(state.dn))),
    );
  }

  /** The `hashOfDn` of each DN that an entry links to, and that no entry has. */
  danglingLinks(): Set<number> {
    const links = new Set<number>();
    for (const { main, members, memberOf } of this.byId.values())
      for (const part of [main, members, memberOf]) for (const link of part.links) links.add(link);
    for (const { dn } of this.byId.values()) links.delete(hashOfDn(dn));
    return links;
  }

  private idsWhere(accepts: (state: EntryState) => boolean): string[] {
    const ids: string[] = [];
    this.byId.forEach((state, id) => {
      if (accepts(state)) ids.push(id);
    });
    return ids;
  }

  private countChild({ key }: Dn, step: 1 | -1): void {
    const comma = key.indexOf(',');
    const parentKey = comma === -1 ? '' : key.slice(comma + 1);
    const count = (this.childCounts.get(parentKey) ?? 0) + step;
    if (count === 0) this.childCounts.delete(parentKey);
    else this.childCounts.set(parentKey, count);
  }
}
