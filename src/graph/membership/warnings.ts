/**
 * Warnings about stored values that look like a membership but do not count as one. Each depends only on entries that
 * the caller can see, so a hidden entry gives the same warnings as an absent one.
 */

import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { quote, type Warning } from '../../common/errors.js';
import type { Model } from '../../model/model.js';
import type { Graph } from '../graph.js';

/** This warning names no DN, because no access rule says who may see an entry outside the base DNs. */
export const MEMBER_OUTSIDE_BASE: Warning = {
  code: 'INCOMPLETE',
  message:
    'A group has a member outside the base DNs, which is left out. To include it, add its subtree to ldap.baseDn.',
};

export function isOutsideBase({ baseDns }: Model, dn: Dn): boolean {
  return !baseDns.some((base) => dn.isWithin(base));
}

export function isDn({ subschema }: Model, value: Value): boolean {
  return typeof value === 'string' && value.includes('=') && subschema.tryDn(value) !== null;
}

export function memberUidInOtherCase(group: Entry, value: Value): Warning {
  return {
    code: 'INVALID_VALUE',
    message: `memberUid holds ${quote(value.toString())}, which differs in case from the username, so it names no member. Correct it in the directory.`,
    dn: group.dn.text,
  };
}

export function dnInMemberUid(group: Entry, value: Value): Warning {
  return {
    code: 'INVALID_VALUE',
    message: `memberUid holds ${quote(value.toString())}, which is a DN and not a username, so it names no member. Correct it in the directory.`,
    dn: group.dn.text,
  };
}

/**
 * Warns of each visible group in `dns`: the groups that the entry's stored `memberOf` names but that do not list it.
 */
export function warnOfStrayMemberOf(graph: Graph, entry: Entry, dns: readonly Dn[]): MaybePromise<void> {
  if (dns.length === 0) return;
  return andThen(graph.entries(dns), (groups) => {
    for (const [index, dn] of dns.entries()) {
      if (!groups[index]) continue;
      graph.warn({
        code: 'INVALID_VALUE',
        message: `memberOf holds ${quote(dn.text)}, but the entry is not among that group's visible members, so it does not count. Add it to the group, or remove the value.`,
        dn: entry.dn.text,
      });
    }
  });
}
