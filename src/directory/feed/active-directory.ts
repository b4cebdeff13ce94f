/**
 * The change feeds of Active Directory: change notification (MS-ADTS 3.1.1.3.4.1.9), and polling by update sequence
 * number (USN). The server counts its writes, and stores the number of an entry's latest one in `uSNChanged`.
 */

import { LRUCache } from 'lru-cache';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { and } from '../../ldap/filter.js';
import { attributeListFor, type AttributeList } from '../attribute-list.js';
import { isLimitExceeded, RESULT } from '../../ldap-client/result-codes.js';
import type { RawChange } from './change-classifier.js';
import { pollForDeletes } from './delete-poller.js';
import { toFeedError, FeedRefused, type FeedEntry, type FeedSession } from './feed-session.js';

export const NOTIFICATION = '1.2.840.113556.1.4.528';
const SHOW_DELETED = { oid: '1.2.840.113556.1.4.417', critical: false };

const MAX_PER_POLL = 1000;
const MAX_REPORTED_USNS = 50_000;
/** What `UsnReporter` needs in order to work out what happened to an entry. */
const USN_ATTRIBUTES = ['uSNCreated', 'uSNChanged', 'isDeleted', 'lastKnownParent', 'replPropertyMetaData'];
/**
 * The binary layout of replPropertyMetaData, version 1, in bytes: a header, then a row for each attribute, which
 * holds the USN of its last write at `localUsn`. `name` is the id of the attribute that every rename and move writes.
 */
const METADATA = { header: 16, row: 48, localUsn: 40, name: 0x00090001 };

export function notification(session: FeedSession): Promise<never> {
  const controls = [{ oid: NOTIFICATION, critical: true }, SHOW_DELETED];
  return withReporter(session, (reporter) =>
    session.runPersistentSearches({ attributeList: reporter.attributeList, controls }, (feedEntry) =>
      reporter.report(feedEntry),
    ),
  );
}

export function pollSequenceNumbers(session: FeedSession): Promise<never> {
  return withReporter(session, (reporter) => poll(session, reporter));
}

/** Runs a feed. If the account cannot see tombstones, it also polls for the deletes that the feed will not report. */
async function withReporter(
  session: FeedSession,
  follow: (reporter: UsnReporter) => Promise<never>,
): Promise<never> {
  const seesDeletes = await canSeeTombstones(session);
  const following = follow(new UsnReporter(session, await readHighestUsn(session)));
  return seesDeletes
    ? following
    : Promise.race([following, pollForDeletes(session, () => readHighestUsn(session))]);
}

async function poll(session: FeedSession, reporter: UsnReporter): Promise<never> {
  const { pollInterval, onUpToDate, onMissedChanges } = session.options;
  for (let polledUsn = reporter.startUsn; ;) {
    onUpToDate();
    await session.pollTimer.wait(pollInterval);
    const highest = await readHighestUsn(session);
    if (highest === polledUsn) continue;
    // An entry that has changed again since `highest` was read is left to the next poll.
    const filter = and([
      { kind: 'gte', attribute: 'uSNChanged', value: String(polledUsn + 1) },
      { kind: 'lte', attribute: 'uSNChanged', value: String(highest) },
    ]);
    for (const base of session.roots) {
      const found: FeedEntry[] = [];
      const request = {
        base,
        filter,
        attributeList: reporter.attributeList,
        controls: [SHOW_DELETED],
        sizeLimit: MAX_PER_POLL,
      };
      const result = await session.search(request, (feedEntry) => found.push(feedEntry));
      if (result.code !== RESULT.success && !isLimitExceeded(result)) throw toFeedError(result, base);
      found.sort((a, b) => usnOf(a.entry, 'usnchanged') - usnOf(b.entry, 'usnchanged'));
      if (isLimitExceeded(result)) onMissedChanges();
      else for (const feedEntry of found) reporter.report(feedEntry);
    }
    polledUsn = highest;
  }
}

/**
 * Whether the account can read tombstones, which by default only administrators can. Others may get the DN of the
 * Deleted Objects container, but none of its attributes.
 */
async function canSeeTombstones(session: FeedSession): Promise<boolean> {
  for (const root of session.roots.filter(({ key }) => key !== '')) {
    const base = root.child([{ attribute: 'CN', value: 'Deleted Objects' }]);
    const request = {
      base,
      scope: 'base',
      attributeList: attributeListFor(['isDeleted']),
      controls: [SHOW_DELETED],
    } as const;
    const entries: Entry[] = [];
    await session.search(request, ({ entry }) => entries.push(entry));
    if (entries[0]?.has('isdeleted')) continue;
    session.options.warnOnce(
      `This account cannot see into "${base.text}", so deletes are noticed late, and only of entries that the gateway has read. Grant it List Contents and Read Property there.`,
    );
    return false;
  }
  return true;
}

/**
 * Turns the entries that a feed returns into raw changes. The server only sends an entry's current state, so the kind
 * of change is inferred from its USNs: a new `uSNCreated` is an add, and a new USN on `name` is a move.
 */
class UsnReporter {
  readonly attributeList: AttributeList;
  /** By entry id: the USN of the last change that was reported. For other entries, `startUsn` applies. */
  private readonly reportedUsns = new LRUCache<string, number>({ max: MAX_REPORTED_USNS });

  constructor(
    private readonly session: FeedSession,
    readonly startUsn: number,
  ) {
    this.attributeList = attributeListFor([...session.attributeList.attributes, ...USN_ATTRIBUTES]);
  }

  report({ entry, completeEntry, id }: FeedEntry): void {
    const { onRawChange, onMissedChanges } = this.session.options;
    const key = id ?? entry.dn.key;
    const since = this.reportedUsns.get(key) ?? this.startUsn;
    this.reportedUsns.set(key, usnOf(entry, 'usnchanged') || since);
    // An account that may list tombstones but not read them gets only their names.
    if (entry.texts('isdeleted')[0] === 'TRUE' || entry.dn.rdns[0]?.[0]?.value.includes('\nDEL:')) {
      const dn = this.formerDn(entry);
      if (dn) onRawChange({ kind: 'deleted', id, dn });
      else onMissedChanges();
      return;
    }
    const withoutMetadata = completeEntry?.only((name) => name !== 'replpropertymetadata');
    onRawChange({ kind: kindOf(entry, since), id, dn: entry.dn, entry: withoutMetadata });
  }

  /**
   * The DN that a deleted entry had. A tombstone's RDN is the old RDN, a newline, `DEL:` and the GUID (MS-ADTS
   * 3.1.1.5.5.1.2).
   */
  private formerDn(entry: Entry): Dn | undefined {
    const [parent] = entry.texts('lastknownparent');
    const [name] = entry.dn.rdns[0] ?? [];
    if (parent === undefined || !name) return undefined;
    const rdn = [{ ...name, value: name.value.replace(/\nDEL:.*$/, '') }];
    return this.session.options.serverInfo.subschema.tryDn(parent)?.child(rdn);
  }
}

function kindOf(entry: Entry, since: number): RawChange['kind'] {
  if (usnOf(entry, 'usncreated') > since) return 'added';
  const nameUsn = nameUsnOf(entry.values('replpropertymetadata')[0]);
  return nameUsn === undefined ? 'changed' : nameUsn > since ? 'moved' : 'modified';
}

/** The USN of the entry's last rename or move. Undefined if the account may not read replPropertyMetaData. */
function nameUsnOf(metadata: Value | undefined): number | undefined {
  const bytes = Buffer.from(metadata ?? '');
  if (bytes[0] !== 1) return undefined;
  for (let at = METADATA.header; at + METADATA.row <= bytes.length; at += METADATA.row) {
    if (bytes.readUInt32LE(at) === METADATA.name)
      return Number(bytes.readBigUInt64LE(at + METADATA.localUsn));
  }
  return undefined;
}

function usnOf(entry: Entry, key: string): number {
  return Number(entry.texts(key)[0] ?? 0);
}

async function readHighestUsn(session: FeedSession): Promise<number> {
  const highest = Number((await session.readValues('', 'highestCommittedUSN'))[0]);
  if (Number.isNaN(highest)) throw new FeedRefused('the root DSE shows no highestCommittedUSN');
  return highest;
}
