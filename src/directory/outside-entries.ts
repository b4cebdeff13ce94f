import { LRUCache } from 'lru-cache';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import type { AttributeList } from './attribute-list.js';
import type { Source } from './source.js';

const TTL_MS = 60_000;
const MAX_ENTRIES = 1000;

/** Reads and caches the password policies that lie outside the base DNs, where no change feed reports on them. */
export class OutsideEntries {
  private readonly entries = new LRUCache<string, { entry: MaybePromise<Entry | null> }>({
    max: MAX_ENTRIES,
    ttl: TTL_MS,
  });

  constructor(
    private readonly source: Source,
    private readonly attributeList: AttributeList,
  ) {}

  read(dn: Dn, fresh: boolean): MaybePromise<Entry | null> {
    const cached = fresh ? undefined : this.entries.get(dn.key);
    if (cached) return cached.entry;
    const pending = this.source.readOutsideBaseDns?.(dn, this.attributeList);
    if (!pending) return null;
    const record: { entry: MaybePromise<Entry | null> } = { entry: pending };
    this.entries.set(dn.key, record);
    pending.then(
      (entry) => (record.entry = entry),
      () => this.entries.delete(dn.key),
    );
    return pending;
  }
}
