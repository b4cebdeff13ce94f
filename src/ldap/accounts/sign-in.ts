/** Whether an account can sign in, with one meaning for every server. Times are milliseconds since 1970. */

const SIGN_IN_BLOCKS = [
  'DISABLED',
  'LOCKED',
  'EXPIRED',
  'NOT_YET_VALID',
  'PASSWORD_EXPIRED',
  'PASSWORD_MUST_CHANGE',
] as const;

export type SignInBlock = (typeof SIGN_IN_BLOCKS)[number];

/** Null means that there is no such time, and undefined that it is unknown. */
export type StoredTime = number | null | undefined;

/** What an entry and its password policy say, before that is compared with the clock. */
export interface AccountState {
  /** `Infinity` for a lock that lasts until an administrator ends it. */
  readonly lockedUntil: StoredTime;
  readonly validFrom: StoredTime;
  readonly expiresAt: StoredTime;
  readonly lastAt: StoredTime;
  readonly passwordChangedAt: StoredTime;
  readonly passwordExpiresAt: StoredTime;
  /** Undefined if it is unknown. */
  readonly mustChangePassword: boolean | undefined;
}

/** The fields of the GraphQL type of this name. */
export interface SignInStatus {
  readonly allowed: boolean | null;
  readonly blockedBy: readonly SignInBlock[] | null;
  readonly locked: boolean | null;
  readonly lockedUntil: number | null;
  readonly expiresAt: number | null;
  readonly lastAt: number | null;
  readonly mustChangePassword: boolean | null;
  readonly passwordChangedAt: number | null;
  readonly passwordExpiresAt: number | null;
}

/** Uses three-valued logic: one known block is enough for `allowed: false`, and `true` needs all to be known. */
export function signInStatusAt(
  now: number,
  state: AccountState,
  disabled: boolean | undefined,
): SignInStatus {
  const isPast = (time: StoredTime): boolean | undefined =>
    time === undefined ? undefined : time !== null && time <= now;
  const isFuture = (time: StoredTime): boolean | undefined =>
    time === undefined ? undefined : time !== null && time > now;
  const blocks: Record<SignInBlock, boolean | undefined> = {
    DISABLED: disabled,
    LOCKED: isFuture(state.lockedUntil),
    EXPIRED: isPast(state.expiresAt),
    NOT_YET_VALID: isFuture(state.validFrom),
    // Servers do not check the age of a password that must be changed anyway.
    PASSWORD_EXPIRED: state.mustChangePassword ? false : isPast(state.passwordExpiresAt),
    PASSWORD_MUST_CHANGE: state.mustChangePassword,
  };
  const blockedBy = SIGN_IN_BLOCKS.filter((block) => blocks[block]);
  const isKnown = blockedBy.length > 0 || SIGN_IN_BLOCKS.every((block) => blocks[block] === false);
  return {
    allowed: isKnown ? blockedBy.length === 0 : null,
    blockedBy: isKnown ? blockedBy : null,
    locked: blocks.LOCKED ?? null,
    lockedUntil: blocks.LOCKED ? shown(state.lockedUntil) : null,
    expiresAt: shown(state.expiresAt),
    lastAt: shown(state.lastAt),
    mustChangePassword: state.mustChangePassword ?? null,
    passwordChangedAt: shown(state.passwordChangedAt),
    passwordExpiresAt: shown(state.passwordExpiresAt),
  };
}

export function isPasswordBlock(block: SignInBlock | undefined): boolean {
  return block === 'PASSWORD_EXPIRED' || block === 'PASSWORD_MUST_CHANGE';
}

const END_OF_YEAR_9999 = Date.UTC(10_000, 0, 1);

/** A time that `DateTime` cannot hold stands for "never". */
function shown(time: StoredTime): number | null {
  return typeof time === 'number' && time < END_OF_YEAR_9999 ? Math.floor(time) : null;
}
