import { DirgraphError } from '../../ldap/errors.js';
import { NEVER } from '../../ldap/filter.js';
import { NOTHING_FOUND, type Found, type Search } from '../directory.js';
import { PAGED_RESULTS } from './controls.js';
import { list } from './list.js';
import type { Session } from './session.js';
import { complete } from './split.js';

export async function search(session: Session, asked: Search): Promise<Found> {
  const { server } = session;
  const { vendor } = server.description;
  if (asked.filter === NEVER || !server.serves(asked.base)) return NOTHING_FOUND;
  // The caller's one page would pass for the whole answer.
  if (asked.options?.controls?.some(({ oid }) => oid === PAGED_RESULTS)) {
    throw new DirgraphError(
      'BAD_USER_INPUT',
      'The gateway pages by itself. Leave the paging control out, and use first and after.',
    );
  }

  // Without the subordinate scope, the subtree is searched and its top left out.
  const emulated = asked.scope === 'children' && !vendor.childrenScope;
  const query = emulated ? { ...asked, scope: 'sub' as const, limit: asked.limit + 1 } : asked;
  const listing = await complete(session, query, await list(session, query, query.limit));
  const entries = emulated ? listing.entries.filter(({ dn }) => !dn.equals(asked.base)) : listing.entries;
  return {
    entries: entries.slice(0, asked.limit),
    more: entries.length > asked.limit || listing.cut !== undefined,
    referrals: server.elsewhere(listing.referrals),
    warnings: listing.warnings,
  };
}
