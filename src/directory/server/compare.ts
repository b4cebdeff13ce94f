/** The Compare operation (RFC 4511, section 4.10), with workarounds for servers that get it wrong. */

import type { Dn } from '../../ldap/dn.js';
import { Entry, type Value } from '../../ldap/entry.js';
import { equal } from '../../ldap/filter.js';
import { matcher } from '../../ldap/matching.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import { Referral } from '../directory.js';
import { DN_ONLY, attributeListFor } from '../attribute-list.js';
import { refuseSecret } from '../refuse-secret.js';
import type { ServerInfo } from '../source.js';
import { read } from './read.js';
import { compareRequest } from '../../ldap-client/requests.js';
import {
  toDirgraphError,
  isNoSuchEntry,
  RESULT,
  throwIfUnavailable,
} from '../../ldap-client/result-codes.js';
import type { SearchRunner } from './search-runner.js';

interface Assertion {
  readonly dn: Dn;
  readonly attribute: string;
  readonly value: Value;
}

/** Resolves to null if there is no such entry. */
export async function compare(
  runner: SearchRunner,
  assertion: Assertion,
): Promise<boolean | null | Referral> {
  const { dn, attribute, value } = assertion;
  const { endpoint, readContext } = runner;
  refuseSecret(attribute, endpoint.serverInfo.subschema);
  if (!endpoint.serves(dn)) return null;
  // In a Compare, Samba treats `*` as a wildcard, and both Samba and 389 DS ignore whatever follows a NUL.
  if (typeof value === 'string' && /[*\0]/.test(value))
    return compareLocally(runner, dn, { attribute, value });
  if (needsSearch(endpoint.serverInfo, assertion)) {
    const found = await searchForValue(runner, assertion);
    return found === false && !(await read(runner, [dn], DN_ONLY))[0] ? null : found;
  }

  const request = compareRequest(dn.wire, attribute, value);
  const startedAt = performance.now();
  const traced = { operation: 'compare', base: dn.text, scope: 'base', entries: 0, startedAt } as const;
  const result = await endpoint.pool
    .read(
      async (channel) => throwIfUnavailable(await channel.send(request, { signal: readContext.signal })),
      readContext,
    )
    .finally(() => runner.record(traced, equal(attribute, value)));

  switch (result.code) {
    case RESULT.compareTrue:
      return true;
    case RESULT.compareFalse:
    case RESULT.noSuchAttribute:
      return false;
    case RESULT.undefinedAttributeType:
    case RESULT.invalidAttributeSyntax:
      // No entry can hold this value. The server answers so before it looks for the entry, which may not exist.
      return (await read(runner, [dn], DN_ONLY))[0] ? false : null;
    case RESULT.referral:
      return new Referral(result.referrals);
    default:
      if (isNoSuchEntry(result)) return null;
      throw toDirgraphError(result);
  }
}

/** Compares by a base search. It is also false if the entry is missing, or the attribute may not be searched. */
export async function searchForValue(
  runner: SearchRunner,
  { dn, attribute, value }: Assertion,
): Promise<boolean | Referral> {
  const query = { base: dn, scope: 'base', filter: equal(attribute, value), attributeList: DN_ONLY } as const;
  const { entries, result } = await runner.search({ ...query, noCache: true });
  if (result.code === RESULT.success) return entries.some((entry) => entry.dn.equals(dn));
  if (result.code === RESULT.referral) return new Referral(result.referrals);
  if (isNoSuchEntry(result) || result.code === RESULT.insufficientAccessRights) return false;
  throw toDirgraphError(result);
}

/**
 * In a Compare, 389 DS does not normalize a DN, and Samba pastes the value into a filter without escaping it.
 * Both get the same assertion right in a search. No search can match an attribute that is computed on request.
 */
function needsSearch({ vendor, subschema }: ServerInfo, { attribute, value }: Assertion): boolean {
  const type = subschema.attribute(attribute);
  if (vendor.reliableCompare || vendor.computedAttributes.some((name) => subschema.attribute(name) === type))
    return false;
  return holdsDns(type?.kind) || typeof value !== 'string' || /[()\\]|^\s|\s$/.test(value);
}

/** Reads the attribute, and compares its values in the gateway. */
async function compareLocally(
  runner: SearchRunner,
  dn: Dn,
  { attribute, value }: { attribute: string; value: string },
): Promise<boolean | null | Referral> {
  const { subschema } = runner.endpoint.serverInfo;
  const type = subschema.attribute(attribute);
  const names = (type ? [type, ...type.subtypes] : []).filter((each) => !each.secret).map(({ name }) => name);
  const [result = null] = await read(runner, [dn], attributeListFor(names));
  return result instanceof Entry ? matcher(equal(attribute, value), subschema)(result) : result;
}
