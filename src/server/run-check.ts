/** The `check` query: decides whom it is about, and evaluates it as the service account. */

import type { CheckRequest, Checks } from '../access/checks.js';
import type { Permissions } from '../access/permissions.js';
import { WritePermissions } from '../access/write/write-permissions.js';
import type { Authenticator } from '../auth/authenticator.js';
import { type Caller, ownsServiceAccount } from '../auth/caller.js';
import { DirgraphError } from '../common/errors.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { Graph } from '../graph/graph.js';
import type { DirectoryStack } from './directory-stack.js';

interface CheckServices {
  readonly checks: Checks;
  readonly directories: DirectoryStack;
  readonly authenticator: Authenticator;
}

/** `graph` is from `DirectoryStack.forSystem`. */
export function runCheck(
  services: CheckServices,
  request: CheckRequest,
  { permissions, graph }: { permissions: Permissions; graph: Graph },
): MaybePromise<boolean> {
  const { username } = request;
  if (username === undefined) return services.checks.prepare(request)(permissions.caller, graph);
  // A service that has lost its user's name must not get the answer for itself.
  if (username === null)
    throw new DirgraphError(
      'BAD_USER_INPUT',
      'username is null. Give a name, or leave it out to ask about yourself.',
    );
  const { caller, grants } = permissions;
  if (!ownsServiceAccount(caller) && !grants?.some((grant) => grant.can.includes('verify')))
    throw new DirgraphError('FORBIDDEN', 'To ask about someone else, you need a rule with "can: verify".');
  const test = services.checks.prepare(request);
  return findCovered(services, username, { permissions, graph }).then(
    (person) => person !== undefined && test(person, graph),
  );
}

/** A person who is hidden, or whom no `verify` grant covers, is treated as unknown. */
async function findCovered(
  { authenticator, directories: { model, hideRules } }: CheckServices,
  username: string,
  { permissions: { caller, grants }, graph }: { permissions: Permissions; graph: Graph },
): Promise<Caller | undefined> {
  const person = await authenticator.findUser(username);
  const entry = person?.dn && (await graph.entry(person.dn));
  const visible = entry && hideRules.visibleEntry(entry);
  if (!visible) return undefined;
  if (ownsServiceAccount(caller)) return person;
  const rights = await new WritePermissions({ caller, model, grants, openGraph: () => graph }).forEntry(
    visible,
  );
  return rights.canVerifyPassword ? person : undefined;
}
