import { equal, or } from '../../ldap/filter.js';
import { attributeListFor } from '../attribute-list.js';
import type { FeedSession } from './feed-session.js';

const CONTAINERS = or(
  ['organizationalUnit', 'organization', 'domain'].map((name) => equal('objectClass', name)),
);
const MAX_CONTAINERS = 1000;

/**
 * Records the DNs of containers, so that the move of one is recognised. They are few, and a move changes the DNs of
 * all the entries beneath, which may be cached although the container itself was never read.
 */
export async function indexContainers(session: FeedSession): Promise<void> {
  const { serverInfo, dnById, warnOnce } = session.options;
  const { idAttribute } = serverInfo.vendor;
  const request = {
    filter: CONTAINERS,
    attributeList: attributeListFor([idAttribute]),
    sizeLimit: MAX_CONTAINERS,
    timeLimit: 2,
  };
  for (const base of session.roots) {
    await session.search({ ...request, base }, ({ id, entry }) => {
      if (id !== undefined) {
        dnById.note(id, entry.dn, true);
        return;
      }
      warnOnce(`This account cannot read ${idAttribute}, so a renamed entry may stay cached until its TTL.`);
    });
  }
}
