/** A person's `signIn`, from the attributes that the graph's caller may read. */

import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { ValueOf } from '../../ldap/accounts/profile.js';
import { type SignInStatus, signInStatusAt } from '../../ldap/accounts/sign-in.js';
import type { Entry } from '../../ldap/entry.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Graph } from '../graph.js';
import { memoizePerModel } from '../memoize.js';

const dependenciesOf = memoizePerModel(({ signIn, disabled, subschema }) => {
  const { profile, attributes, policyLink } = signIn;
  const isKept = (names: readonly string[]): boolean => names.some((name) => subschema.attribute(name));
  return {
    types: [...new Set([...attributes, ...disabled.attributes, ...(policyLink ? [policyLink] : [])])],
    typesByName: new Map(profile.attributes.map((name) => [name, subschema.attribute(name)])),
    keepsLocks: isKept(profile.attributesFor.lockedUntil),
    keepsMustChange: isKept(profile.attributesFor.mustChangePassword),
  };
});

/** An attribute that the caller may not read is unknown, not absent: its absence would mean "not locked". */
export function loadSignIn(graph: Graph, person: Entry): MaybePromise<SignInStatus> {
  const { model, directory } = graph;
  const { signIn, disabled, catalog } = model;
  const { types, typesByName, keepsLocks, keepsMustChange } = dependenciesOf(model);
  return andThen(directory.readableAttributes?.(person.dn, types) ?? types, (granted) => {
    const isReadable = (type: AttributeType): boolean => granted.includes(type) && !catalog.hidden.has(type);
    const valueOf: ValueOf = (name) => {
      const type = typesByName.get(name);
      if (!type) return null;
      return isReadable(type) ? (person.values(type.key)[0]?.toString() ?? null) : undefined;
    };
    const knowsPolicy = !signIn.policyLink || isReadable(signIn.policyLink);
    return andThen(knowsPolicy ? graph.passwordPolicies?.policyOf(person) : undefined, (policy) => {
      const now = Date.now();
      const isDisabled =
        disabled.matches(person) || (disabled.attributes.every(isReadable) ? false : undefined);
      const status = signInStatusAt(now, signIn.profile.stateOf({ valueOf, policy, now }), isDisabled);
      return {
        ...status,
        locked: keepsLocks ? status.locked : null,
        mustChangePassword: keepsMustChange ? status.mustChangePassword : null,
      };
    });
  });
}
