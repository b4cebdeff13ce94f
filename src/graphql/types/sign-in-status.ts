/** `Person.signIn` */

import type { EnumRef } from '@pothos/core';
import { loadSignIn } from '../../graph/sign-in/status.js';
import type { SignInBlock, SignInStatus } from '../../ldap/accounts/sign-in.js';
import type { Types } from '../builder.js';
import { resolver } from '../resolver.js';
import type { TypeRefs } from '../type-refs.js';

export type SignInBlockRef = EnumRef<Types, SignInBlock>;

const BLOCKS = {
  DISABLED: { description: 'An administrator has disabled the account.' },
  LOCKED: { description: 'It is locked out after wrong passwords.' },
  EXPIRED: { description: 'The account has expired.' },
  NOT_YET_VALID: { description: 'The account starts at a later time.' },
  PASSWORD_EXPIRED: { description: 'The password is older than its policy allows.' },
  PASSWORD_MUST_CHANGE: { description: 'The password is temporary.' },
} as const satisfies Record<SignInBlock, object>;

const TIMES = {
  lockedUntil: 'When the lockout ends. Null too if only an administrator can end it.',
  expiresAt: 'When the account expires, or expired.',
  lastAt: 'The last sign-in that the directory has recorded.',
  passwordChangedAt: 'When the password was last set.',
  passwordExpiresAt: 'When the password expires, or expired.',
} as const;

export function addSignInStatus({ builder, interfaces }: TypeRefs): SignInBlockRef {
  const block = builder.enumType('SignInBlock', {
    description: 'Why someone cannot sign in.',
    values: BLOCKS,
  });
  const status = builder.objectRef<SignInStatus>('SignInStatus').implement({
    description: 'A field is null if the server does not keep it, or you may not read what it depends on.',
    fields: (t) => ({
      allowed: t.exposeBoolean('allowed', { description: 'Whether the correct password would sign in now.' }),
      blockedBy: t.field({
        type: [block],
        description: 'The known reasons why it would not.',
        resolve: ({ blockedBy }) => blockedBy,
      }),
      locked: t.exposeBoolean('locked', { description: 'Whether it is locked out after wrong passwords.' }),
      mustChangePassword: t.exposeBoolean('mustChangePassword', {
        description: 'Whether the password is temporary.',
      }),
      ...Object.fromEntries(
        Object.entries(TIMES).map(([name, description]) => [
          name,
          t.field({
            type: 'DateTime',
            description,
            resolve: (each) => isoTime(each[name as keyof typeof TIMES]),
          }),
        ]),
      ),
    }),
  });
  builder.interfaceField(interfaces.Person, 'signIn', (t) =>
    t.field({
      type: status,
      description: 'Whether this person can sign in, and if not, why.',
      resolve: resolver(loadSignIn),
    }),
  );
  return block;
}

function isoTime(time: number | null): string | null {
  return time === null ? null : new Date(time).toISOString();
}
