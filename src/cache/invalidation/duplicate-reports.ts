import { LRUCache } from 'lru-cache';
import type { EntryChange, ServerInfo } from '../../directory/source.js';
import type { Entry } from '../../ldap/entry.js';
import { sameAttributes } from '../policies/change-impact.js';

const MAX_REPORTS = 500;

/**
 * Recognises an add or a modify that another feed has reported already. Every replica's feed reports each change, and to
 * record each report would invalidate the entry once for every replica.
 */
export class DuplicateReports {
  /** By DN key: the last report, and whether our own feed has made it. */
  private readonly reports = new LRUCache<string, { entry: Entry; kind: string; isOwn: boolean }>({
    max: MAX_REPORTS,
  });
  /** An attribute that differs after every write. Without one, equal entries may come from different changes. */
  private readonly versionKey: string | undefined;

  constructor({ vendor, subschema }: ServerInfo) {
    const name = vendor.hasUpdateSequenceNumbers ? 'uSNChanged' : vendor.versionAttribute;
    this.versionKey = name && subschema.keyOf(name);
  }

  /** Notes a change, and says whether it was the last one noted for that DN. `isOwn`: this replica reports it. */
  isDuplicate({ kind, dn, entry }: EntryChange, isOwn: boolean): boolean {
    const last = this.reports.get(dn.key);
    if (
      this.versionKey === undefined ||
      !entry?.has(this.versionKey) ||
      kind === 'moved' ||
      kind === 'deleted'
    ) {
      this.reports.delete(dn.key);
      return false;
    }
    const isDuplicate = last?.kind === kind && !(isOwn && last.isOwn) && sameAttributes(last.entry, entry);
    this.reports.set(dn.key, { entry, kind, isOwn: isOwn || (isDuplicate && last.isOwn) });
    return isDuplicate;
  }
}
