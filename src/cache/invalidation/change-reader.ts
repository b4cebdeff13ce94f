/** Reads from the directory what the changes in `UnreadChanges` left out, and records it in the invalidation log. */

import { hasCode } from '../../common/errors.js';
import { attributeListFor, type AttributeList } from '../../directory/attribute-list.js';
import type { Directory } from '../../directory/directory.js';
import { feedAttributeList } from '../../directory/feed-attributes.js';
import type { Source } from '../../directory/source.js';
import { Entry } from '../../ldap/entry.js';
import { ALWAYS } from '../../ldap/filter.js';
import { MEMBER_LISTS } from '../../ldap/membership-attributes.js';
import type { ChangeRecorder } from './change-recorder.js';
import type { InvalidationLog } from './invalidation-log.js';
import type { UnreadChange, UnreadChanges } from './unread-changes.js';

interface ChangeReaderOptions {
  readonly source: Source;
  readonly feedAttributes: AttributeList | undefined;
  readonly invalidationLog: InvalidationLog;
  readonly unreadChanges: UnreadChanges;
  readonly recorder: ChangeRecorder;
}

/** The entries that one change concerns, as they are now. Undefined if they could not all be read. */
type Found = readonly Entry[] | undefined;

/** A larger subtree is not read after a move. The lists that may reach it are invalidated instead. */
const MAX_SUBTREE_SIZE = 400;

export class ChangeReader {
  private readonly attributeList: AttributeList;
  private reading: Promise<void> | undefined;

  constructor(private readonly options: ChangeReaderOptions) {
    const { serverInfo } = options.source;
    const { subschema } = serverInfo;
    const allNames = (): string[] => subschema.attributeTypes.map(({ name }) => name);
    const { attributes } = options.feedAttributes ?? feedAttributeList(serverInfo, allNames());
    const memberLists = MEMBER_LISTS.flatMap((name) => subschema.attribute(name)?.name ?? []);
    this.attributeList = attributeListFor([...attributes, ...memberLists]);
  }

  /** Resolves when every change up to `version` is read. Concurrent calls share a read. Rejects only in an outage. */
  async readThrough(version: number): Promise<void> {
    while (!this.options.unreadChanges.isRead(version)) {
      await (this.reading ??= this.readAll().finally(() => (this.reading = undefined)));
    }
  }

  private async readAll(): Promise<void> {
    const { invalidationLog, unreadChanges } = this.options;
    const { version } = invalidationLog;
    const changes = unreadChanges.list();
    try {
      const found = await this.read(changes);
      invalidationLog.quietPeriod.start(invalidationLog.version);
      changes.forEach((change, index) => this.record(change, found[index]));
      unreadChanges.markRead(changes, version);
    } catch (error) {
      if (hasCode(error, 'DIRECTORY_UNAVAILABLE') || hasCode(error, 'TIMEOUT')) throw error;
      unreadChanges.giveUp();
    }
  }

  private async read(changes: readonly UnreadChange[]): Promise<Found[]> {
    const warnings: unknown[] = [];
    const directory = this.options.source.open({ warn: (warning) => warnings.push(warning) });
    const single = changes.filter(({ missing }) => missing !== 'subtree');
    const subtrees = changes.filter(({ missing }) => missing === 'subtree');
    const dns = single.map(({ dn }) => dn);
    const [results, subtreeEntries] = await Promise.all([
      Promise.resolve().then(() => directory.read(dns, this.attributeList, true)),
      Promise.all(subtrees.map((change) => this.readSubtree(directory, change))),
    ]);
    const found = new Map(subtrees.map((change, index) => [change, subtreeEntries[index]]));
    results.forEach((result, index) => {
      // After a warning, any of the entries may lack values.
      if (warnings.length > 0) return;
      const change = single[index] as UnreadChange;
      if (result instanceof Entry) found.set(change, [result]);
      else if (result === null) found.set(change, []);
    });
    return changes.map((change) => found.get(change));
  }

  private async readSubtree(directory: Directory, { dn }: UnreadChange): Promise<Found> {
    try {
      const { entries, more, referrals, warnings } = await directory.search({
        base: dn,
        scope: 'sub',
        filter: ALWAYS,
        attributeList: this.attributeList,
        limit: MAX_SUBTREE_SIZE,
      });
      return more || referrals.length + warnings.length > 0 ? undefined : entries;
    } catch (error) {
      if (hasCode(error, 'SIZE_LIMIT_EXCEEDED')) return undefined;
      throw error;
    }
  }

  private record(change: UnreadChange, found: Found): void {
    const { invalidationLog, recorder } = this.options;
    if (!found) {
      invalidationLog.recordFlush({ kind: 'flush', dn: change.dn, scope: 'sub' });
      invalidationLog.recordEntries([], ['membership', 'unlistedMembership', 'manager']);
    } else if (found.length === 0) {
      // It has since been deleted or moved, or the change has hidden it from the service account.
      recorder.recordSubtrees([change.dn]);
    } else {
      for (const entry of found) recorder.recordRead(change, entry);
    }
  }
}
