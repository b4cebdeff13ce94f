import type { BindOutcome } from '../directory/source.js';
import type { AccountProfile } from '../ldap/accounts/profile.js';
import { isPasswordBlock, type SignInBlock } from '../ldap/accounts/sign-in.js';
import type { Account } from './accounts.js';
import { AuthenticationError, blockReason, describeBlock } from './errors.js';

/**
 * How the owner of a password can still change it. `ownBind`: bound as themselves. `lastGraceLogin`: the directory has
 * just let them in for the last time. `anyBind`: through any bound client, by giving the old one.
 */
export type ChangeRoute = 'ownBind' | 'lastGraceLogin' | 'anyBind' | 'none';

export function changeRouteAfter(outcome: BindOutcome, profile: AccountProfile): ChangeRoute {
  if (outcome.isAccepted) return outcome.wasLastGraceLogin ? 'lastGraceLogin' : 'ownBind';
  return profile.changesExpiredPasswords ? 'anyBind' : 'none';
}

export const CANNOT_CHANGE_EXPIRED_PASSWORD =
  'The password has expired, and this directory lets no user change an expired password. Ask an administrator to reset it.';

interface BlockedLoginDetails {
  readonly account: Account;
  /** Undefined if the directory has a reason that is not a `SignInBlock`. */
  readonly block: SignInBlock | undefined;
  readonly changeRoute: ChangeRoute;
}

/** The password is correct, but it does not sign in. Only then does the message say why. */
export class BlockedLogin extends AuthenticationError {
  /** A `#` field, so that serializing the error cannot show it. */
  readonly #details: BlockedLoginDetails;

  constructor(details: BlockedLoginDetails, canWrite: boolean) {
    const { account, block } = details;
    const code = isPasswordBlock(block) ? 'PASSWORD_CHANGE_REQUIRED' : 'UNAUTHENTICATED';
    super(messageFor(details, canWrite), blockReason({ dn: account.dn, block }), code);
    this.#details = details;
  }

  get details(): BlockedLoginDetails {
    return this.#details;
  }
}

function messageFor({ block, changeRoute }: BlockedLoginDetails, canWrite: boolean): string {
  if (!isPasswordBlock(block)) return `This account ${describeBlock(block)}. Ask an administrator.`;
  // This attempt has used up the last grace login, so the next cannot prove the password.
  if (changeRoute === 'none' || changeRoute === 'lastGraceLogin') return CANNOT_CHANGE_EXPIRED_PASSWORD;
  const cause = block === 'PASSWORD_EXPIRED' ? 'The password has expired.' : 'The password is temporary.';
  return `${cause} ${canWrite ? 'Log in again with newPassword.' : "Change it with the directory's own tools."}`;
}
