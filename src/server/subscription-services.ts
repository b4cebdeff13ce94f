/** Assembles what all of a gateway's subscriptions share. docs/internals/subscriptions.md describes the parts. */

import { RoleDependencies } from '../access/role-dependencies.js';
import { ViewAccessFactory } from '../access/view-access.js';
import type { Credentials } from '../auth/caller.js';
import type { ChangeListener } from '../cache/invalidation/invalidator.js';
import { digest } from '../common/digest.js';
import { hasServer } from '../config/addresses.js';
import type { Settings } from '../config/settings.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { Source } from '../directory/source.js';
import { Turns } from '../graph/subscriptions/turns.js';
import { ViewRegistry } from '../graph/subscriptions/view-registry.js';
import { CallerChecks } from '../graphql/subscriptions/caller-checks.js';
import type { SubscriptionServices } from '../graphql/subscriptions/root.js';
import type { DirectoryStack } from './directory-stack.js';
import { exceptedGroupConditions } from '../access/excepted-members.js';

/** `source` is the one beneath the cache, and `feedAttributes` what its change feed reads. */
export function createSubscriptionServices(
  directories: DirectoryStack,
  source: Source,
  feedAttributes: AttributeList,
): SubscriptionServices {
  const { model, settings, hideRules, cache } = directories;
  const { auth, ldap, hide, limits } = settings;
  const turns = new Turns();
  const watch = (listener: ChangeListener): (() => void) => cache.watch(listener);
  return {
    turns,
    views: new ViewRegistry({
      model,
      limits,
      turns,
      watch,
      feedAttributes: new Set(feedAttributes.attributes),
      // LDIF that can be written to reports its changes as a server's feed does.
      hasFeed: (hasServer(ldap) || settings.writes) && settings.cache.watch !== 'off',
      hidesSubtrees: hide.under.length > 0,
      openSource: (signal) => source.open({ signal }),
      openSystemGraph: () => directories.forSystem(),
      visibleEntry: (entry) => hideRules.visibleEntry(entry),
    }),
    viewAccess: new ViewAccessFactory({
      model,
      hideRules,
      source,
      rules: auth.rules ?? [],
      openSystemGraph: (signal) => directories.forSystem({ signal }),
    }),
    callerChecks: new CallerChecks({
      turns,
      watch,
      roleDependencies: new RoleDependencies(
        [...Object.values(auth.roles), ...exceptedGroupConditions(auth.rules ?? [])],
        model,
      ),
      keyOf: (credentials) => credentialsKey(credentials, auth),
    }),
  };
}

/**
 * Everything that `AuthMethodSelector` reads of a request. The `authenticate` option may read any of it, so then only
 * the operations of one WebSocket are known to have the same credentials.
 */
function credentialsKey(credentials: Credentials, auth: Settings['auth']): Credentials | string {
  if (auth.authenticate) return credentials;
  const { header, peer, client } = credentials;
  const asserted = auth.header.name === undefined ? undefined : header(auth.header.name);
  return digest(JSON.stringify([header('authorization'), asserted, peer, client]));
}
