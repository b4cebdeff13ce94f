/**
 * The entries at a long list of DNs, such as a large group's members, as one array that is kept up to date. Looking up
 * each of 50,000 entries again takes milliseconds, so after a change only the changed ones are.
 */

import type { MaybePromise } from '../common/maybe-promise.js';
import type { ReadResult } from '../directory/directory.js';
import { applyListEdits } from '../directory/list-edits.js';
import type { Dn } from '../ldap/dn.js';
import { Entry } from '../ldap/entry.js';
import { now } from './coarse-clock.js';
import type { InvalidationLog } from './invalidation/invalidation-log.js';
import type { UnreadChanges } from './invalidation/unread-changes.js';
import type { CacheRecord } from './tiers/cache-policy.js';

/** How one request reads entries with one attribute list. */
export interface EntryReader {
  readonly policyId: string;
  /** The attribute list has a back link such as `memberOf`, so a change to any other entry may alter these. */
  readonly hasBackLinks: boolean;
  peek(dn: Dn): CacheRecord<ReadResult> | undefined;
  load(dns: readonly Dn[]): Promise<CacheRecord<ReadResult>[]>;
}

interface EntryListsOptions {
  readonly invalidationLog: InvalidationLog;
  readonly unreadChanges: UnreadChanges;
  readonly freshReadCount: () => number;
}

interface EntryList {
  readonly policyId: string;
  /** For each DN, its entry or null. Undefined until it has been read. */
  readonly results: (Entry | null | undefined)[];
  /** The entries that exist. */
  entries: readonly Entry[];
  /** The position of each loose DN key. It is built at the first change. */
  positions?: ReadonlyMap<string, number>;
  version: number;
  freshReadCount: number;
  validUntil: number;
  /** An update that waits for the directory. Other requests wait for it. */
  updating?: Promise<unknown> | undefined;
}

/** With more entries missing from memory, the list is read in batches instead, which bounds the request's memory. */
const MAX_LOADED_ENTRIES = 1000;

export class EntryLists {
  private lists: WeakMap<readonly Dn[], EntryList> | undefined;

  constructor(private readonly options: EntryListsOptions) {}

  /** Call it when the memory tier drops entries to make room, so that the lists do not keep them. */
  clear(): void {
    this.lists = undefined;
  }

  /** Undefined unless nearly all the entries are in memory, and none is a referral or comes with a warning. */
  get(dns: readonly Dn[], reader: EntryReader): MaybePromise<readonly Entry[] | undefined> {
    return this.getAt(this.options.invalidationLog.version, dns, reader);
  }

  private getAt(
    version: number,
    dns: readonly Dn[],
    reader: EntryReader,
  ): MaybePromise<readonly Entry[] | undefined> {
    let list = this.lists?.get(dns);
    if (list?.policyId !== reader.policyId) {
      const results = new Array<undefined>(dns.length);
      list = {
        policyId: reader.policyId,
        results,
        entries: [],
        version: -1,
        freshReadCount: -1,
        validUntil: 0,
      };
      (this.lists ??= new WeakMap()).set(dns, list);
    }
    if (list.updating) return list.updating.then(() => this.getAt(version, dns, reader));
    const isTimely = now() < list.validUntil && list.freshReadCount === this.options.freshReadCount();
    if (isTimely && list.version >= version) return list.entries;
    return this.update(
      list,
      dns,
      (isTimely && !reader.hasBackLinks ? this.changedPositions(list, dns) : undefined) ?? [...dns.keys()],
      reader,
    );
  }

  /** The positions of the entries that have changed. Undefined if any may have, as when links were rewritten. */
  private changedPositions(list: EntryList, dns: readonly Dn[]): number[] | undefined {
    const { invalidationLog, unreadChanges } = this.options;
    if (unreadChanges.anySince(list.version, 'entry')) return undefined;
    if (invalidationLog.categoryChangedSince(list.version, 'children')) return undefined;
    const positions = (list.positions ??= new Map(dns.map(({ loose }, position) => [loose.key, position])));
    const changed = new Set<number>();
    const mayBeAny = invalidationLog.someEventSince(list.version, (event) => {
      const position = positions.get(event.dn.loose.key);
      if (position !== undefined) changed.add(position);
      return event.kind !== 'modified';
    });
    return mayBeAny || positions.size < dns.length ? undefined : [...changed];
  }

  private update(
    list: EntryList,
    dns: readonly Dn[],
    positions: readonly number[],
    reader: EntryReader,
  ): MaybePromise<readonly Entry[] | undefined> {
    const state = {
      version: this.options.invalidationLog.version,
      freshReadCount: this.options.freshReadCount(),
    };
    const records = new Array<CacheRecord<ReadResult> | undefined>(positions.length);
    const missing: number[] = [];
    for (const [at, position] of positions.entries()) {
      records[at] = reader.peek(dns[position] as Dn);
      if (!records[at] && missing.push(at) > MAX_LOADED_ENTRIES) {
        this.lists?.delete(dns);
        return undefined;
      }
    }
    const finish = (): readonly Entry[] | undefined => {
      if (applyRecords(list, positions, records as CacheRecord<ReadResult>[], dns))
        return Object.assign(list, state).entries;
      this.lists?.delete(dns);
      return undefined;
    };
    if (missing.length === 0) return finish();
    const loading = reader.load(missing.map((at) => dns[positions[at] as number] as Dn));
    const updated = loading
      .finally(() => (list.updating = undefined))
      .then((loaded) => {
        missing.forEach((at, index) => (records[at] = loaded[index]));
        return finish();
      });
    list.updating = updated.catch(() => undefined);
    return updated;
  }
}

/** Returns false if a record is not a plain answer for its DN. */
function applyRecords(
  list: EntryList,
  positions: readonly number[],
  records: readonly CacheRecord<ReadResult>[],
  dns: readonly Dn[],
): boolean {
  const replaced = new Map<Entry, Entry | undefined>();
  const added: Entry[] = [];
  const isFirstRead = list.version === -1;
  if (positions.length === dns.length) list.validUntil = Infinity;
  for (const [at, { value, warnings, refreshAt, expiresAt }] of records.entries()) {
    const position = positions[at] as number;
    if (warnings || (value !== null && !(value instanceof Entry && value.dn.equals(dns[position] as Dn))))
      return false;
    list.validUntil = Math.min(list.validUntil, now() < refreshAt ? refreshAt : expiresAt);
    const old = list.results[position];
    list.results[position] = value;
    if (old === value) continue;
    if (old) replaced.set(old, value ?? undefined);
    else if (value) added.push(value);
  }
  // An entry that comes to exist would be appended, but the list keeps the order of the DNs.
  if (isFirstRead || added.length > 0) list.entries = list.results.filter((entry) => entry instanceof Entry);
  else if (replaced.size > 0) list.entries = applyListEdits(list.entries, { replaced, added });
  return true;
}
