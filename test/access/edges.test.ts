/** Edge cases of the rules: unusual data, aliases and `hide`. */
import { describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { inFile, SOURCES } from '../graph/sources.js';
import { at, group, person, record, ROOT, unit } from '../graph/support.js';
import { closing } from '../support/cleanup.js';
import { serve } from '../support/serve.js';
import { SINGLE_SIGN_ON } from './callers.js';

const ALL_BUT_MOBILE = { to: 'authenticated', can: 'read', except: 'mobile' } as const;
const mobile = '555';

async function served(ldif: string[], settings: SettingsInput, hold = inFile as (typeof SOURCES)[0]['hold']) {
  const held = await closing(hold(ROOT + ldif.join('')));
  const gateway = await serve({
    ...held.settings,
    ...settings,
    auth: { ...SINGLE_SIGN_ON, ...settings.auth },
  });
  const send = (user: string, query: string) => gateway.query(query, {}, { 'x-user': user });
  const found = async (user: string, args: string): Promise<string[]> => {
    const { data, errors } = await send(user, `{ search(${args}) { nodes { rdn } } }`);
    expect(errors).toBeUndefined();
    return data.search.nodes.map(({ rdn }: { rdn: string }) => rdn).sort();
  };
  return { send, found };
}

describe.each(SOURCES)('on $source', ({ hold }) => {
  const managers = { auth: { rules: [ALL_BUT_MOBILE, { to: 'manager', can: 'read' }] } } as const;
  const boss = at('uid=boss');

  test.each([
    {
      who: 'a boss who is their own manager',
      uid: 'boss',
      ldif: [person('boss', { manager: boss, mobile }), person('ann', { manager: boss })],
    },
    {
      who: 'someone whose second manager the caller is',
      uid: 'ann',
      ldif: [person('boss'), person('aaa'), person('ann', { manager: [at('uid=aaa'), boss], mobile })],
    },
  ])('a negated filter reveals nothing of $who', async ({ uid, ldif }) => {
    const { send, found } = await served(ldif, managers, hold);
    expect(
      (await send('boss', `{ person(dn: "${at(`uid=${uid}`)}") { mobile } }`)).data.person.mobile,
    ).toBeNull();
    expect(await found('boss', `filter: "(&(uid=${uid})(!(mobile=555)))"`)).toEqual([`uid=${uid}`]);
  });

  test("a manager's search finds entries that are not people, as a read does", async () => {
    const printer = record('cn=printer', {
      objectClass: ['device', 'extensibleObject'],
      manager: at('uid=ann'),
    });
    const { found } = await served(
      [person('boss'), person('ann', { manager: boss }), printer],
      { auth: { rules: [{ to: 'manager', can: 'read' }] } },
      hold,
    );
    expect(await found('boss', 'scope: SUB')).toEqual(['cn=printer', 'uid=ann']);
  });

  test('an entry behind an alias is matched by the rules for its own DN', async () => {
    const alias = (uid: string, to: string): string =>
      record(`uid=${uid}`, { objectClass: ['alias', 'extensibleObject'], aliasedObjectName: at(to) });
    const { found } = await served(
      [
        ...['ou=open', 'ou=closed'].map(unit),
        person('ann,ou=closed', { mobile }),
        person('bob,ou=open', { mobile }),
        alias('a,ou=open', 'uid=ann,ou=closed'),
        alias('b,ou=closed', 'uid=bob,ou=open'),
      ],
      { auth: { rules: [ALL_BUT_MOBILE, { to: 'authenticated', can: 'read', under: at('ou=open') }] } },
      hold,
    );
    for (const base of ['ou=open', 'ou=closed']) {
      const matching = (filter: string) =>
        found('ann', `base: "${at(base)}", options: { deref: ALWAYS }, filter: "(&(sn=*)${filter})"`);
      expect([await matching('(mobile=555)'), await matching('(!(mobile=555))')], base).toEqual([
        ['uid=bob'],
        ['uid=ann'],
      ]);
    }
  });
});

describe('hide.attributes', () => {
  test('leaves roles as they are', async () => {
    const dynamic = record('cn=mobile', {
      objectClass: 'groupOfURLs',
      memberURL: `ldap:///${at('uid=boss')}???(mobile=*)`,
    });
    const { send } = await served([person('boss', { mobile }), group('temps', ['uid=boss']), dynamic], {
      hide: { attributes: ['member', 'mobile'] },
      auth: {
        roles: {
          temp: { inGroup: at('cn=temps') },
          staff: { not: { inGroup: at('cn=temps') } },
          reachable: { inGroup: at('cn=mobile') },
        },
      },
    });
    expect((await send('boss', '{ me { roles person { mobile memberOf { cn } } } }')).data.me).toEqual({
      roles: ['temp', 'reachable'],
      person: { mobile: null, memberOf: [] },
    });
  });

  test('does not allow a disabled account when its username is hidden', async () => {
    const { send } = await served(
      [person('ann'), person('left', { pwdAccountLockedTime: '000001010000Z' })],
      {
        hide: { attributes: ['uid'] },
      },
    );
    expect((await send('ann', '{ me { dn } }')).data).toEqual({ me: { dn: at('uid=ann') } });
    expect((await send('left', '{ me { dn } }')).errors?.[0]?.extensions.code).toBe('UNAUTHENTICATED');
  });
});

describe('a group outside the base DNs', () => {
  test.each(['cn=temps,o=elsewhere', 'cn=${username},o=elsewhere'])('stops start-up: %s', async (inGroup) => {
    const auth = { roles: { staff: { not: { inGroup } } } };
    await expect(served([], { auth })).rejects.toThrow(/auth.roles.staff .* outside the base DNs/);
  });
});

describe.each([
  { what: 'a chain of groups', filter: `(memberOf:1.2.840.113556.1.4.1941:=${at('cn=spies')})` },
  { what: 'an unknown rule', filter: '(cn:1.2.3.4:=x)' },
  { what: 'an order that the attribute lacks', filter: '(!(title>=m))' },
  { what: 'a value against its syntax', filter: '(uidNumber=abc)' },
])('a filter that could never match, by $what,', ({ filter }) => {
  test.each([
    { setting: 'hide.filter', settings: { hide: { filter } } },
    { setting: 'auth.rules[0].filter', settings: { auth: { rules: [{ ...ALL_BUT_MOBILE, filter }] } } },
  ])('stops start-up in $setting', async ({ setting, settings }) => {
    await expect(served([], settings)).rejects.toThrow(`${setting} holds`);
  });
});

test('hide.under applies to a spelling that only the server resolves to a hidden entry', async () => {
  const line = record('telephoneNumber=555-0100', { objectClass: 'organizationalUnit', ou: 'line' });
  const hide = { under: [at('telephoneNumber=555-0100')] };
  const { send } = await served([person('ann'), line], { hide }, SOURCES[1]!.hold);
  const dn = at('telephoneNumber=5550100');
  const query = `{ entry(dn: "${dn}") { dn } compare(dn: "${dn}", attribute: "ou", value: "line") }`;
  for (const round of ['cold', 'cached'])
    expect((await send('ann', query)).data, round).toMatchObject({ entry: null, compare: null });
});
