/** Where this directory keeps the state of its accounts. */

import { hasServer } from '../config/addresses.js';
import type { Settings } from '../config/settings.js';
import { type AttributeList, attributeListFor } from '../directory/attribute-list.js';
import type { ServerInfo } from '../directory/source.js';
import type { AccountProfile } from '../ldap/accounts/profile.js';
import type { AttributeType } from '../ldap/subschema.js';

export interface SignInModel {
  readonly profile: AccountProfile;
  /** The stored attributes that the state is worked out from, hidden ones included. */
  readonly attributes: readonly AttributeType[];
  readonly policyLink: AttributeType | undefined;
  /** Whether the server computes `policyLink` on request, so that it is not among `attributes`. */
  readonly isPolicyLinkComputed: boolean;
  readonly policyAttributeList: AttributeList;
  /** `ldap.passwordPolicyDn` */
  readonly configuredPolicyDn: string | undefined;
  readonly isServer: boolean;
}

export function signInModel({ vendor, subschema }: ServerInfo, { ldap }: Settings): SignInModel {
  const profile = vendor.accounts;
  const isPolicyLinkComputed = vendor.computedAttributes.includes(profile.policyLink);
  return {
    profile,
    attributes: subschema.definedAttributes([
      ...profile.attributes,
      ...(isPolicyLinkComputed ? [] : [profile.policyLink]),
    ]),
    policyLink: subschema.attribute(profile.policyLink),
    isPolicyLinkComputed,
    policyAttributeList: attributeListFor(
      subschema.definedAttributes(['objectClass', ...profile.policyAttributes]).map(({ name }) => name),
    ),
    configuredPolicyDn: ldap.passwordPolicyDn,
    isServer: hasServer(ldap),
  };
}
