import type { Dn } from '../../ldap/dn.js';
import { Entry, type Value } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../ldap/errors.js';
import { equal } from '../../ldap/filter.js';
import { matcher } from '../../ldap/matching.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import { Referral } from '../directory.js';
import { DN_ONLY, select } from '../selection.js';
import type { Description } from '../source.js';
import { read } from './read.js';
import { compareRequest } from './requests.js';
import { errorOf, namesNoEntry, RESULT, unlessGoingDown } from './result-codes.js';
import type { Session } from './session.js';

interface Assertion {
  readonly dn: Dn;
  readonly attribute: string;
  readonly value: Value;
}

export async function compare(session: Session, assertion: Assertion): Promise<boolean | null | Referral> {
  const { dn, attribute, value } = assertion;
  const { server, call } = session;
  if (server.description.subschema.isSecret(attribute)) {
    throw new DirgraphError('FORBIDDEN', `${quote(attribute)} holds secrets, and cannot be compared.`);
  }
  if (!server.serves(dn)) return null;
  // Samba takes a star for a wildcard here, and it and 389 DS read text only as far as a NUL.
  if (typeof value === 'string' && /[*\0]/.test(value)) return compareHere(session, dn, { attribute, value });
  if (needsSearch(server.description, assertion)) {
    const found = await searchForValue(session, assertion);
    return found === false && !(await read(session, [dn], DN_ONLY))[0] ? null : found;
  }

  const request = compareRequest(dn.wire, attribute, value);
  const startedAt = performance.now();
  const traced = { operation: 'compare', base: dn.text, scope: 'base', entries: 0, startedAt } as const;
  const result = await server.route
    .read(async (channel) => unlessGoingDown(await channel.send(request, { signal: call.signal })), call)
    .finally(() => session.record(traced, equal(attribute, value)));

  switch (result.code) {
    case RESULT.compareTrue:
      return true;
    case RESULT.compareFalse:
    case RESULT.noSuchAttribute:
      return false;
    case RESULT.undefinedAttributeType:
    case RESULT.invalidAttributeSyntax:
      // No entry holds such a value, but the server says so before it looks for the entry.
      return (await read(session, [dn], DN_ONLY))[0] ? false : null;
    case RESULT.referral:
      return new Referral(result.referrals);
    default:
      if (namesNoEntry(result)) return null;
      throw errorOf(result);
  }
}

/** Asks by a base search. False also where the entry is missing, or the attribute may not be searched. */
export async function searchForValue(
  session: Session,
  { dn, attribute, value }: Assertion,
): Promise<boolean | Referral> {
  const query = { base: dn, scope: 'base', filter: equal(attribute, value), selection: DN_ONLY } as const;
  const { entries, result } = await session.ask({ ...query, passing: true });
  if (result.code === RESULT.success) return entries.some((entry) => entry.dn.equals(dn));
  if (result.code === RESULT.referral) return new Referral(result.referrals);
  if (namesNoEntry(result) || result.code === RESULT.insufficientAccessRights) return false;
  throw errorOf(result);
}

/**
 * In a Compare, 389 DS does not normalize a DN, and Samba pastes the value into a filter without escaping it.
 * Both get the same assertion right in a search. No search can match an attribute that is computed on request.
 */
function needsSearch({ vendor, subschema }: Description, { attribute, value }: Assertion): boolean {
  const type = subschema.attribute(attribute);
  if (vendor.reliableCompare || vendor.computedAttributes.some((name) => subschema.attribute(name) === type))
    return false;
  return holdsDns(type?.kind) || typeof value !== 'string' || /[()\\]|^\s|\s$/.test(value);
}

async function compareHere(
  session: Session,
  dn: Dn,
  { attribute, value }: { attribute: string; value: string },
): Promise<boolean | null | Referral> {
  const { subschema } = session.server.description;
  const type = subschema.attribute(attribute);
  const names = (type ? [type, ...type.subtypes] : []).filter((each) => !each.secret).map(({ name }) => name);
  const [reading = null] = await read(session, [dn], select(names));
  return reading instanceof Entry ? matcher(equal(attribute, value), subschema)(reading) : reading;
}
