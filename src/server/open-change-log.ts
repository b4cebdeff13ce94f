/** Assembles the change log. docs/internals/change-log.md describes the parts. */

import type { Logger } from 'pino';
import { attributesRequiredByRules } from '../access/grants.js';
import { withAttributes } from '../access/required-attributes.js';
import { digest } from '../common/digest.js';
import { hasServer } from '../config/addresses.js';
import type { Settings } from '../config/settings.js';
import { type AttributeList, DN_ONLY } from '../directory/attribute-list.js';
import type { Source } from '../directory/source.js';
import { ChangeLog } from '../graph/changes/change-log.js';
import { EntryStates } from '../graph/changes/entry-state.js';
import type { ChangeLogStore } from '../store/change-log-store.js';
import { emptyChangeLog, memoryChangeLog } from '../store/memory-change-log.js';
import type { Store } from '../store/store.js';
import type { DirectoryStack } from './directory-stack.js';

interface ChangeLogOptions {
  readonly directories: DirectoryStack;
  /** The source beneath the cache. */
  readonly source: Source;
  readonly store: Store;
  readonly feedAttributes: AttributeList;
  readonly log: Logger;
}

/** Raise it when `ChangeRecord` or an encoded `EntryState` changes. Each release then keeps a log of its own. */
const FORMAT_VERSION = 1;

export function openChangeLog({
  directories,
  source,
  store,
  feedAttributes,
  log,
}: ChangeLogOptions): ChangeLog {
  const { model, settings, hideRules } = directories;
  const { identity, vendor, baseDns } = source.serverInfo;
  const { retention, maxSize, maxEntries } = settings.changes;
  const isServer = hasServer(settings.ldap);
  const accessAttributes = withAttributes(
    hideRules.required.addTo(DN_ONLY),
    attributesRequiredByRules(settings.auth.rules ?? [], model.catalog, vendor),
  );

  function openLogStore(): ChangeLogStore {
    if (!isServer && !settings.writes) return emptyChangeLog(identity);
    // A record is of no use to a replica whose rules test other attributes, or whose entries have other ids.
    const name = digest(
      [
        FORMAT_VERSION,
        identity,
        accessAttributes.key,
        ...model.attributesFor.id.map(({ key }) => key),
      ].join(),
    );
    const limits = { retention, maxSize };
    return isServer && store.shared ? store.shared.openChangeLog(name, limits) : memoryChangeLog(limits);
  }

  return new ChangeLog({
    model,
    log,
    maxEntries,
    store: openLogStore(),
    states: new EntryStates(model, { feedAttributes, accessAttributes }),
    // LDIF that was edited or loaded again is still the same directory, whose earlier cursors get a reset.
    directoryKey: isServer ? identity : `ldif ${baseDns.map(({ storedKey }) => storedKey).join(';')}`,
    refusal: refusalBy(settings),
    feed: source.feed,
    watch: source.watch?.bind(source),
    pollInterval: settings.cache.pollInterval,
    openSource: (signal) => source.open({ signal }),
    openFreshGraph: (signal) => directories.forSystem({ signal, fresh: true }),
  });
}

function refusalBy({ changes, cache, ldap }: Settings): string | undefined {
  if (changes.maxEntries === 0) return 'The change log is off. Set changes.maxEntries above 0 to turn it on.';
  if (cache.watch !== 'off' || !hasServer(ldap)) return undefined;
  return 'The change log needs the change feed, which is off. Set cache.watch to auto or poll.';
}
