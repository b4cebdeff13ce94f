import type { Settings } from '../../config/settings.js';
import { feedAttributeList } from '../../directory/feed-attributes.js';
import type { FeedStatus, Source } from '../../directory/source.js';
import type { Model } from '../../model/model.js';
import { feedAttributesFor } from '../../server/feed-attributes.js';
import type { Finding } from './finding.js';

const NAMES: Record<FeedStatus['mode'], string> = {
  contentSync: 'content sync',
  persistentSearch: 'persistent search',
  notification: 'change notification',
  polling: 'polling',
};

/** Starts the change feed as the gateway would. `takeWarnings` returns the warnings that it logged. */
export async function checkFeed(
  source: Source,
  {
    settings,
    takeWarnings,
    model,
  }: { settings: Settings; takeWarnings: () => string[]; model: Model | undefined },
): Promise<Finding> {
  const check = 'Change feed';
  const { feed, serverInfo } = source;
  if (!feed)
    return { check, status: 'skipped', message: 'cache.watch is off, so changes show at their TTL.' };
  await feed.start(model ? feedAttributesFor(model) : feedAttributeList(serverInfo, []));
  // The server may refuse the feed just after it seems to have started, so wait for one more round trip.
  await source.check();
  const { mode, state, refused } = feed.status();
  const warnings = takeWarnings();
  const hint = serverInfo.vendor.hints.changeFeed;
  if (refused) return { check, status: 'warning', message: warnings.join(' '), hint };
  if (state !== 'live')
    return { check, status: 'failed', message: warnings.join(' ') || 'It does not start.', hint };

  const message = [`Changes are followed by ${NAMES[mode]}.`, ...warnings];
  if (mode === 'polling' && settings.cache.watch !== 'poll') {
    message.push(
      `They show up to ${settings.cache.pollInterval / 1000} s late, and deletes perhaps only at their TTL.`,
    );
  }
  return message.length > 1
    ? { check, status: 'warning', message: message.join(' '), hint }
    : { check, status: 'ok', message: message.join('') };
}
