/** Turns an `Identity` into a caller. The application is trusted to have authenticated them. */

import { DirgraphError, quote } from '../common/errors.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { Settings } from '../config/settings.js';
import type { Account, Accounts } from './accounts.js';
import { APPLICATION, type Caller } from './caller.js';
import { anonymousCaller, userCaller } from './create-caller.js';
import { blockReason, unusableAccount } from './errors.js';
import type { Identity } from './identity.js';
import { isUsername } from './usernames.js';

export type IdentityResolver = (identity: Identity) => MaybePromise<Caller>;

/** Unlike a JWT's subject, a person who is named here must have an entry. */
export function createIdentityResolver({ actAs }: Settings['auth'], accounts: Accounts): IdentityResolver {
  const anonymous = anonymousCaller(actAs);

  function toCaller(name: string, [account, another]: readonly Account[]): Caller {
    if (!account) throw unusableAccount(`no person has the name ${quote(name)}`);
    if (another) throw unusableAccount(`several entries have the name ${quote(name)}`);
    if (account.block) throw unusableAccount(blockReason(account));
    return { ...userCaller(actAs, account), username: account.username || null };
  }

  return (identity) => {
    if (identity === 'anonymous') return anonymous;
    if (identity === 'service') return APPLICATION;
    if (actAs === 'user') {
      throw new DirgraphError(
        'UNAUTHENTICATED',
        "auth.actAs: user binds with the caller's password, and a username or DN comes with none. Use actAs: proxy, or run as 'service'.",
      );
    }
    if ('dn' in identity)
      return andThen(accounts.findByDn(identity.dn), (found) => toCaller(identity.dn, found));
    const { username } = identity;
    const found = isUsername(username) ? accounts.findByAssertedName(username) : [];
    return andThen(found, (settled) => toCaller(username, settled));
  };
}
