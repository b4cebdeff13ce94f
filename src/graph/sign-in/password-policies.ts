/**
 * Finds the password policy that applies to a person. Policies count as the server's configuration: they are read as
 * the service account, past hide rules and grants, and may lie outside the base DNs.
 */

import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { attributeListFor } from '../../directory/attribute-list.js';
import { type Directory, readOne, type ValueLookup } from '../../directory/directory.js';
import { valueLookup } from '../../directory/value-lookup.js';
import { IN_MEMORY_POLICY, type PasswordPolicy, valuesOf } from '../../ldap/accounts/profile.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { Model } from '../../model/model.js';

interface PasswordPoliciesParts {
  readonly model: Model;
  /** As the service account sees it. */
  readonly directory: Directory;
  readonly readOutsideBaseDns: (dn: Dn) => MaybePromise<Entry | null>;
}

const linkLookups = new WeakMap<Model, ValueLookup>();

/** One operation's policies. Undefined stands for one that is not named or cannot be read. */
export class PasswordPolicies {
  private readonly byDn = new Map<string, MaybePromise<PasswordPolicy | undefined>>();

  constructor(private readonly parts: PasswordPoliciesParts) {}

  /** The person must have been read with the main attribute list. */
  policyOf(person: Entry): MaybePromise<PasswordPolicy | undefined> {
    const { isServer, profile } = this.parts.model.signIn;
    return andThen(this.policyDnOf(person), (dn) => {
      if (dn !== undefined) return this.policyAt(dn);
      return isServer || profile.defaultPolicyDn ? undefined : IN_MEMORY_POLICY;
    });
  }

  policyDnOf(person: Entry): MaybePromise<string | undefined> {
    const { configuredPolicyDn, profile } = this.parts.model.signIn;
    return andThen(
      this.loadLink(person),
      (link) => link ?? profile.defaultPolicyDn?.(person.dn) ?? configuredPolicyDn,
    );
  }

  policyAt(text: string): MaybePromise<PasswordPolicy | undefined> {
    if (this.byDn.has(text)) return this.byDn.get(text);
    const { subschema, signIn } = this.parts.model;
    const dn = subschema.tryDn(text);
    const policy = andThen(dn && this.read(dn), (entry) => {
      const parsed = entry ? signIn.profile.parsePolicy(valuesOf(entry, subschema)) : undefined;
      this.byDn.set(text, parsed);
      return parsed;
    });
    this.byDn.set(text, policy);
    return policy;
  }

  private read(dn: Dn): MaybePromise<Entry | null> {
    const { model, directory, readOutsideBaseDns } = this.parts;
    if (!model.baseDns.some((base) => dn.isWithin(base))) return readOutsideBaseDns(dn);
    return andThen(readOne(directory, dn, model.signIn.policyAttributeList), (result) =>
      result instanceof Entry ? result : null,
    );
  }

  private loadLink(person: Entry): MaybePromise<string | undefined> {
    const { model, directory } = this.parts;
    const { policyLink, isPolicyLinkComputed } = model.signIn;
    const { dnAttribute } = model.serverInfo.vendor;
    if (!policyLink) return undefined;
    if (!isPolicyLinkComputed || !dnAttribute) return person.texts(policyLink.key)[0];
    // A read by DN of a computed attribute takes one search for each entry. A value lookup takes one for them all.
    let lookup = linkLookups.get(model);
    if (!lookup) {
      const attributeList = attributeListFor(['objectClass', dnAttribute, policyLink.name]);
      linkLookups.set(model, (lookup = valueLookup(dnAttribute, ALWAYS, attributeList)));
    }
    return andThen(
      directory.findByValues(lookup, [person.dn.wire]),
      ([found]) => found?.[0]?.texts(policyLink.key)[0],
    );
  }
}
