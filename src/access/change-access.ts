/** Applies one caller's rights to the images in the change log's records, which stand for entries as they once were. */

import { digest } from '../common/digest.js';
import { andThen } from '../common/maybe-promise.js';
import { DN_ONLY } from '../directory/attribute-list.js';
import type { ChangeAccess } from '../graph/changes/visible-changes.js';
import type { Graph } from '../graph/graph.js';
import { Entry } from '../ldap/entry.js';
import type { HideRules } from './hide/hide-rules.js';
import type { Permissions } from './permissions.js';
import { directoryOf } from './view-access.js';

interface ChangeAccessParts {
  readonly permissions: Permissions;
  readonly hideRules: HideRules;
  /** The settings that decide what is visible, as text. */
  readonly visibilitySettings: string;
  readonly openFreshGraph: () => Graph;
}

export function createChangeAccess(parts: ChangeAccessParts): ChangeAccess {
  const { permissions, hideRules, visibilitySettings, openFreshGraph } = parts;
  const { caller, viewKey } = permissions;
  const grants = permissions.grants?.filter(({ can }) => can.includes('read')) ?? [];
  return {
    callerKey: caller.key,
    rightsKey: digest(visibilitySettings + viewKey),
    isServiceAccount: caller.bindIdentity === undefined,
    openFreshGraph,
    authorize(entries) {
      const directory = permissions.applyTo(
        directoryOf(entries.map((entry) => hideRules.visibleEntry(entry))),
      );
      const dns = entries.map(({ dn }) => dn);
      return andThen(directory.read(dns, DN_ONLY), (results) =>
        results.map((result) => (result instanceof Entry ? result : null)),
      );
    },
    needsManagerGrant: (entry) =>
      grants.some(({ relation }) => relation === 'manager') &&
      !caller.dn?.equals(entry.dn) &&
      !grants.some((grant) => grant.relation === 'any' && grant.coversEntry(entry)),
    dependsOnMembership(entry) {
      const covering = grants.filter((grant) => grant.coversEntry(entry));
      return (
        covering.some(({ exceptMembersOf }) => exceptMembersOf.length > 0) &&
        !covering.some(({ exceptMembersOf, relation }) => exceptMembersOf.length === 0 && relation === 'any')
      );
    },
  };
}
