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
import { CannotResume, toFeedError, FeedRefused, type FeedEntry, type FeedSession } from './feed-session.js';

export const NOTIFICATION = '1.2.840.113556.1.4.528';
const SHOW_DELETED = { oid: '1.2.840.113556.1.4.417', critical: false };

const MAX_PER_POLL = 1000;
/** How often the position is saved under change notification, and how long a notification may take to arrive. */
const POSITION_INTERVAL_MS = 2000;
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
  return withReporter(session, (reporter) => {
    // Notifications are held back until the missed changes have been reported, as those came first.
    let held: FeedEntry[] | undefined = [];
    let onCaughtUp: (usn: number) => void;
    const caughtUp = new Promise<number>((resolve) => (onCaughtUp = resolve));
    const following = session.runPersistentSearches(
      { attributeList: reporter.attributeList, controls },
      (feedEntry) => (held ? held.push(feedEntry) : reporter.report(feedEntry)),
      async () => {
        const usn = await catchUp(session, reporter);
        for (const feedEntry of held ?? []) reporter.report(feedEntry);
        held = undefined;
        onCaughtUp(usn);
      },
    );
    return Promise.race([following, caughtUp.then((usn) => advancePosition(session, usn))]);
  });
}

/** Notifications need not arrive in order, so the position is a USN that the server had reached a while ago. */
async function advancePosition(session: FeedSession, startUsn: number): Promise<never> {
  for (let usn = startUsn; ; usn = await readHighestUsn(session)) {
    await session.pause(POSITION_INTERVAL_MS);
    await session.ping();
    session.options.positions.set('usn', String(usn));
  }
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
  session.lacksTombstones = !seesDeletes;
  const following = follow(new UsnReporter(session, await findStartUsn(session, seesDeletes)));
  return seesDeletes
    ? following
    : Promise.race([following, pollForDeletes(session, () => readHighestUsn(session))]);
}

/** The saved USN if the session resumes, and otherwise the server's latest. */
async function findStartUsn(session: FeedSession, seesDeletes: boolean): Promise<number> {
  // USNs belong to one domain controller's database, which gets a new invocationId when it is restored from a backup.
  const [service = ''] = await session.readValues('', 'dsServiceName');
  const database = JSON.stringify([service, await session.readValues(service, 'invocationId')]);
  const highest = await readHighestUsn(session);
  const savedUsn = session.savedPosition('usn');
  if (savedUsn === undefined) {
    if (seesDeletes) session.options.positions.set('database', database);
    return highest;
  }
  if (!seesDeletes) throw new CannotResume('this account cannot read tombstones');
  if (session.savedPosition('database') !== database || highest < Number(savedUsn))
    throw new CannotResume('its database is not the one that was followed');
  return Number(savedUsn);
}

/** Reports what a resuming session has missed. Gives the USN up to which all changes are reported. */
async function catchUp(session: FeedSession, reporter: UsnReporter): Promise<number> {
  const { isResuming, positions } = session.options;
  const usn = await readHighestUsn(session);
  if (isResuming && !(await reportRange(session, reporter, reporter.startUsn, usn)))
    throw new CannotResume(`more than ${MAX_PER_POLL} entries have changed`);
  positions.set('usn', String(usn));
  return usn;
}

async function poll(session: FeedSession, reporter: UsnReporter): Promise<never> {
  const { pollInterval, positions, onUpToDate, onMissedChanges } = session.options;
  for (let polledUsn = await catchUp(session, reporter); ;) {
    onUpToDate();
    await session.pollTimer.wait(pollInterval);
    const highest = await readHighestUsn(session);
    if (!(await reportRange(session, reporter, polledUsn, highest))) onMissedChanges();
    polledUsn = highest;
    positions.set('usn', String(highest));
  }
}

/** Reports the entries whose last change came after one USN and by another. False if a limit cut the search short. */
async function reportRange(
  session: FeedSession,
  reporter: UsnReporter,
  after: number,
  through: number,
): Promise<boolean> {
  if (after === through) return true;
  // An entry that has changed again since `through` was read is left to the next poll or notification.
  const filter = and([
    { kind: 'gte', attribute: 'uSNChanged', value: String(after + 1) },
    { kind: 'lte', attribute: 'uSNChanged', value: String(through) },
  ]);
  const request = {
    filter,
    attributeList: reporter.attributeList,
    controls: [SHOW_DELETED],
    sizeLimit: MAX_PER_POLL,
  };
  const found: FeedEntry[] = [];
  for (const base of session.roots) {
    const result = await session.search({ ...request, base }, (feedEntry) => found.push(feedEntry));
    if (isLimitExceeded(result)) return false;
    if (result.code !== RESULT.success) throw toFeedError(result, base);
  }
  found.sort((a, b) => usnOf(a.entry, 'usnchanged') - usnOf(b.entry, 'usnchanged'));
  for (const feedEntry of found) reporter.report(feedEntry);
  return true;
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
    const usn = usnOf(entry, 'usnchanged') || since;
    // A notification that was held back may be older than what has been reported since.
    if (usn < (this.reportedUsns.get(key) ?? 0)) return;
    this.reportedUsns.set(key, usn);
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
