/** Conditions on `signIn`. The gateway tests them, as they depend on the clock and on each person's policy. */

import { andThen } from '../../common/maybe-promise.js';
import type { AccountState, SignInStatus } from '../../ldap/accounts/sign-in.js';
import { ALWAYS, type Filter, or, present } from '../../ldap/filter.js';
import type { Model } from '../../model/model.js';
import type { Condition } from '../conditions/condition.js';
import { loadSignIn } from './status.js';

export type SignInField = Exclude<keyof SignInStatus, 'blockedBy'>;

export function signInCondition(
  model: Model,
  field: SignInField,
  accepts: (value: SignInStatus[SignInField]) => boolean,
): Condition {
  const needsValue = field !== 'allowed' && !accepts(null) && !accepts(false);
  return {
    kind: 'computed',
    candidates: needsValue ? hasStateFilter(model, field === 'locked' ? 'lockedUntil' : field) : ALWAYS,
    test: (graph, entry) =>
      graph.model.classes.is(entry, 'Person') &&
      andThen(loadSignIn(graph, entry), (status) => accepts(status[field])),
  };
}

/** Matches every entry on which this part of the state can be set. */
function hasStateFilter({ signIn, catalog }: Model, part: keyof AccountState): Filter {
  return or(catalog.attributes(signIn.profile.attributesFor[part]).map(({ name }) => present(name)));
}
