import type { Settings } from '../../config/settings.js';
import { DN_ONLY } from '../../directory/attribute-list.js';
import type { Source, OperationTrace } from '../../directory/source.js';
import { hasCode } from '../../common/errors.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { Vendor } from '../../ldap/vendors.js';
import type { Finding } from './finding.js';

/** Above each vendor's default limit: OpenLDAP's 500, Active Directory's 1,000 and 389 DS's 2,000. */
const MAX_LISTED_DNS = 2500;

/**
 * No server reports an account's limits, so this lists up to `MAX_LISTED_DNS` entries and sees whether it is stopped.
 */
export async function checkSizeLimits(source: Source, { ldap }: Settings): Promise<Finding> {
  const check = 'Size limits';
  const { baseDns, vendor } = source.serverInfo;
  const trace: OperationTrace = { operations: [], cache: { memory: 0, redis: 0, misses: 0 } };
  const directory = source.open({ trace });
  let count = 0;
  let more = false;
  try {
    for (const base of baseDns) {
      const found = await directory.search({
        base,
        scope: 'sub',
        filter: ALWAYS,
        attributeList: DN_ONLY,
        limit: MAX_LISTED_DNS,
      });
      count += found.entries.length;
      more ||= found.more;
    }
  } catch (error) {
    if (!hasCode(error, 'SIZE_LIMIT_EXCEEDED')) throw error;
    const returned = trace.operations.reduce((sum, { entries }) => sum + entries, 0);
    const message =
      ldap.overSizeLimit === 'split'
        ? error.message
        : `The server stops this account after ${returned} entries, so longer lists, counts and exports fail.`;
    return { check, status: 'failed', message, hint: hintFor(vendor, ldap) };
  }
  if (trace.operations.some(({ filter }) => filter.includes('entryUUID'))) {
    const message =
      'The server limits this account, and searches get past that by splitting, which is slower.';
    return { check, status: 'warning', message, hint: hintFor(vendor, ldap) };
  }
  const message = more
    ? `This account can list ${MAX_LISTED_DNS} entries. A higher limit would not show here.`
    : `This account can list all ${count} entries. A higher limit would not show here.`;
  return { check, status: 'ok', message };
}

function hintFor({ hints }: Vendor, { bindDn = 'ACCOUNT', overSizeLimit }: Settings['ldap']): string[] {
  const lines = hints.sizeLimit(bindDn);
  if (!hints.suggestsSplit || overSizeLimit === 'split') return lines;
  return [...lines, 'If the server is not yours to change, set ldap.overSizeLimit: split.'];
}
