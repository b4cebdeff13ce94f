/** Works out which of GraphiQL's mutation and subscription examples can work for a caller. */

import { hasServer } from '../config/addresses.js';
import type { Permissions } from '../access/permissions.js';
import { WritePermissions } from '../access/write/write-permissions.js';
import type { Source } from '../directory/source.js';
import type { ExampleOptions } from '../graphql/examples.js';
import type { DirectoryStack } from './directory-stack.js';

export function exampleOptionsFor(
  { caller, grants }: Permissions,
  directories: DirectoryStack,
  source: Source,
): ExampleOptions {
  const { settings, model } = directories;
  const { writes, cache, limits, ldap } = settings;
  const hasFeed = source.watch !== undefined && cache.watch !== 'off';
  return {
    callerDn: caller.dn ?? undefined,
    isInMemory: !hasServer(ldap),
    canSubscribe: limits.subscriptions > 0 && (writes || hasFeed),
    async canWrite(dn, type) {
      // With no rules, either nobody may write, or the server decides and its answer cannot be foreseen.
      if (!writes || !grants) return false;
      const graph = directories.forSystem();
      const entry = await graph.entry(dn);
      const permissions = new WritePermissions({ caller, model, grants, openGraph: () => graph });
      return entry !== null && (await permissions.forEntry(entry)).canWrite(type);
    },
  };
}
