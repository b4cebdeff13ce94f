/** Who may see the state of accounts, change it and verify passwords. */

import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { outcomeOf, personLdif, unitLdif } from '../graph/writes/support.js';
import { basicHeader } from '../support/basic-auth.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { BASE, GROUPS, groupDn, PASSWORD, PEOPLE, personDn, SERVICES } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { auditOf, CREATE, LOGIN, policyDn, ppolicyLdif, SIGN_IN, VERIFY } from './support.js';

const ADMINS = groupDn('admins');
const group = (cn: string, objectClass: string, ...more: string[]): string =>
  `dn: ${groupDn(cn)}\nobjectClass: ${objectClass}\ncn: ${cn}\n${more.join('\n')}\n\n`;
const posix = (gid: number): string =>
  `objectClass: posixAccount\nuidNumber: ${gid}\ngidNumber: ${gid}\nhomeDirectory: /`;
const ADMINISTRATORS = ['direct', 'nested', 'listed', 'primary', 'dynamic'];

/** `state` is added to Ann's entry. */
const ldifWith = (state = ''): string =>
  [
    `dn: ${BASE}\nobjectClass: domain\ndc: example\n\n`,
    ...[PEOPLE, GROUPS, SERVICES].map(unitLdif),
    ppolicyLdif('default', { pwdLockout: 'TRUE', pwdMustChange: 'TRUE', pwdMaxAge: 86_400 }),
    ...['desk', 'hr', 'app', 'direct', 'nested', 'listed'].map((uid) => personLdif(uid, PEOPLE)),
    personLdif('ann', PEOPLE, `${posix(100)}${state && `\n${state}`}`),
    personLdif('temporary', PEOPLE, 'pwdReset: TRUE'),
    personLdif('outsider', SERVICES),
    personLdif('primary', PEOPLE, posix(500)),
    personLdif('dynamic', PEOPLE, 'title: Operator'),
    group(
      'admins',
      'groupOfNames',
      ...[personDn('direct'), ...['inner', 'unix', 'operators'].map(groupDn)].map((dn) => `member: ${dn}`),
    ),
    group('inner', 'groupOfNames', `member: ${personDn('nested')}`),
    group('unix', 'posixGroup', 'gidNumber: 500', 'memberUid: listed', 'memberUid: future'),
    group('operators', 'groupOfURLs', `memberURL: ldap:///${PEOPLE}??sub?(title=Operator)`),
    group('team', 'groupOfNames', `member: ${personDn('hr')}`, `member: ${personDn('ann')}`),
    group('pair', 'groupOfNames', `member: ${personDn('ann')}`),
  ].join('');

type Rules = NonNullable<SettingsInput['auth']>['rules'];
const READ = { to: 'authenticated', can: 'read' } as const;

function settingsWith(rules: Rules, more: SettingsInput = {}, state = ''): SettingsInput {
  const roles = Object.fromEntries(
    ['desk', 'hr', 'app'].map((name) => [name, { value: '${username}', equals: name }]),
  );
  return {
    ldif: [{ text: ldifWith(state) }],
    ldap: { passwordPolicyDn: policyDn('default') },
    writes: true,
    ...more,
    auth: { header: { name: 'x-user', trustedProxies: ['127.0.0.1'] }, roles, rules, ...more.auth },
  };
}

const as = (gateway: TestGateway, user: string) => (text: string, variables?: object) =>
  gateway.query(text, variables, { 'x-user': user });
const on = (call: string, uid: string, more = ''): string =>
  `mutation { ${call}(dn: "${personDn(uid)}" ${more}) { __typename } }`;

describe('exceptMembersOf', () => {
  const rules = [
    { ...READ, except: ['sn'] },
    { to: 'desk', can: ['read', 'write'], exceptMembersOf: ADMINS },
    { to: 'desk', can: 'write', attributes: ['userPassword'], exceptMembersOf: ADMINS },
    { to: 'hr', can: 'write' },
  ] as const;
  let gateway: TestGateway;
  beforeAll(async () => void (gateway = await startGateway(settingsWith(rules))));
  afterAll(() => gateway.close());

  test.each(ADMINISTRATORS)('protects a %s member', async (uid) => {
    const desk = as(gateway, 'desk');
    for (const call of ['changePassword', 'unlockPerson', 'disablePerson'])
      expect(outcomeOf(await desk(on(call, uid)))).toBe('FORBIDDEN');
    const { data } = await desk(
      `{ person(uid: "${uid}") { sn writableFields } people(where: { sn: { eq: "${uid}" } }) { totalCount } }`,
    );
    expect(data).toEqual({ person: { sn: null, writableFields: [] }, people: { totalCount: 0 } });
  });

  test('leaves everyone else covered, until they become a member', async () => {
    const desk = as(gateway, 'desk');
    const state = async () => [
      outcomeOf(await desk(on('changePassword', 'temporary'))),
      (await desk('{ people(where: { sn: { eq: "temporary" } }) { nodes { sn } } }')).data.people.nodes,
    ];
    for (let round = 0; round < 3; round++) expect(await state()).toEqual(['OK', [{ sn: 'temporary' }]]);
    await as(
      gateway,
      'hr',
    )(`mutation { addMembers(group: "${groupDn('inner')}", members: ["${personDn('temporary')}"]) { dn } }`);
    expect(await state()).toEqual(['FORBIDDEN', []]);
  });

  test.each([
    { way: 'a primary group', call: on('updatePerson', 'ann', 'input: { gidNumber: 500 }') },
    { way: 'a dynamic group', call: on('updatePerson', 'ann', 'input: { title: "Operator" }') },
    {
      way: 'the group itself',
      call: `mutation { addMembers(group: "${ADMINS}", members: ["${personDn('ann')}"]) { dn } }`,
    },
    {
      way: 'a nested group',
      call: `mutation { addMembers(group: "${groupDn('inner')}", members: ["${personDn('ann')}"]) { dn } }`,
    },
    {
      way: 'a name that a group lists',
      call: `mutation { createPerson(parent: "${PEOPLE}", input: { username: "future", sn: "F" }) { dn } }`,
    },
  ])('does not let the caller make a member by $way', async ({ call }) => {
    expect(outcomeOf(await as(gateway, 'desk')(call))).toBe('FORBIDDEN');
  });

  test('does not let the caller end a membership that protects someone, by another rule', async () => {
    const other = { to: 'desk', can: 'write', attributes: ['title', 'uid'] } as const;
    const desk = as(await serve(settingsWith([...rules, other])), 'desk');
    for (const title of ['"Clerk"', 'null'])
      expect(outcomeOf(await desk(on('updatePerson', 'dynamic', `input: { title: ${title} }`)))).toBe(
        'FORBIDDEN',
      );
    expect(outcomeOf(await desk(on('updatePerson', 'direct', 'input: { title: "Clerk" }')))).toBe('OK');
  });

  test('does not let the caller make a member by a move, with an attribute that is hidden', async () => {
    const settings = settingsWith(rules, { hide: { attributes: ['title'] } });
    const ldif = [{ text: ldifWith() + personLdif('operator', SERVICES, 'title: Operator') }];
    const desk = as(await serve({ ...settings, ldif }), 'desk');
    const move = async (uid: string) =>
      outcomeOf(
        await desk(`mutation { moveEntry(dn: "uid=${uid},${SERVICES}", newParent: "${PEOPLE}") { dn } }`),
      );
    expect([await move('operator'), await move('outsider')]).toEqual(['FORBIDDEN', 'OK']);
  });

  test('protects a member by an attribute that is hidden', async () => {
    const desk = as(
      await serve(settingsWith(rules, { hide: { attributes: ['gidNumber'], under: GROUPS } })),
      'desk',
    );
    expect(outcomeOf(await desk(on('changePassword', 'primary')))).toBe('FORBIDDEN');
    expect(outcomeOf(await desk(on('changePassword', 'ann')))).toBe('OK');
  });

  test('covers nothing if the group is missing, and never grants admin', async () => {
    const rule = { to: 'desk', can: ['read', 'write', 'admin'], exceptMembersOf: groupDn('typo') } as const;
    const desk = as(await serve(settingsWith([rule])), 'desk');
    expect((await desk('{ people { totalCount } }')).data.people.totalCount).toBe(0);
    expect(outcomeOf(await desk(on('unlockPerson', 'ann')))).toBe('NOT_FOUND');
    expect(outcomeOf(await desk('mutation { flushCache }'))).toBe('FORBIDDEN');
  });
});

describe('the account mutations', () => {
  let gateway: TestGateway;
  beforeAll(async () => {
    gateway = await startGateway(
      settingsWith([
        { ...READ, except: ['mobile'] },
        { to: 'desk', can: 'write', attributes: ['userPassword', 'pwdAccountLockedTime', 'mobile', 'uid'] },
        { to: 'hr', can: 'write', under: [PEOPLE, groupDn('team'), groupDn('pair')] },
        { to: 'app', can: 'write', under: PEOPLE },
      ]),
    );
  });
  afterAll(() => gateway.close());
  const input = { username: 'new', sn: 'New' };

  test.each([
    { user: 'ann', call: on('unlockPerson', 'hr') },
    { user: 'desk', call: on('setAccountExpiry', 'ann', 'at: null') },
    { user: 'desk', call: on('changePassword', 'ann', 'mustChangePassword: true') },
    { user: 'desk', call: on('disablePerson', 'ann', 'removeFromGroups: true') },
    { user: 'app', call: on('disablePerson', 'ann', 'removeFromGroups: true, dryRun: true') },
    { user: 'hr', call: CREATE, variables: { parent: PEOPLE, input, password: PASSWORD } },
    { user: 'hr', call: CREATE, variables: { parent: PEOPLE, input, groups: [groupDn('team'), ADMINS] } },
    { user: 'hr', call: CREATE, variables: { parent: SERVICES, input: { ...input, username: 'ann' } } },
  ])('refuse $user, and write nothing: %#', async ({ user, call, variables }) => {
    const versions = () =>
      as(gateway, 'hr')('{ search(filter: "(objectClass=*)") { nodes { dn version } } }');
    const before = await versions();
    expect(outcomeOf(before)).toBe('OK');
    const audit = await auditOf(gateway, () => as(gateway, user)(call, variables));
    expect(audit).toMatchObject([{ result: 'FORBIDDEN' }]);
    expect(await versions()).toEqual(before);
  });

  test('writableFields lists what an update would accept', async () => {
    const fieldsFor = async (user: string) =>
      (await as(gateway, user)('{ person(uid: "ann") { writableFields } }')).data.person.writableFields;
    expect([await fieldsFor('desk'), await fieldsFor('ann')]).toEqual([['mobile'], []]);
    expect(await fieldsFor('hr')).toEqual(expect.arrayContaining(['cn', 'mail', 'homeDirectory']));
  });

  test('a dry run shows only what the caller may read', async () => {
    const { data } = await as(
      gateway,
      'hr',
    )(`mutation {
      updatePerson(dn: "${personDn('ann')}", input: { mobile: "1", title: "T" }, dryRun: true) { mobile title ldif } }`);
    expect(data.updatePerson).toEqual({
      mobile: null,
      title: 'T',
      ldif: expect.not.stringContaining('mobile'),
    });
  });

  test('a leaver is disabled, and leaves the other groups, if one group cannot lose them', async () => {
    const hr = as(gateway, 'hr');
    const { errors } = await hr(on('disablePerson', 'ann', 'removeFromGroups: true'));
    expect(errors).toMatchObject([
      {
        extensions: { code: 'OUTCOME_UNKNOWN' },
        message: expect.stringMatching(/was disabled, but .*cn=pair/),
      },
    ]);
    expect((await hr('{ person(uid: "ann") { disabled memberOf { cn } } }')).data.person).toEqual({
      disabled: true,
      memberOf: [{ cn: 'pair' }],
    });
  });

  test('enablePerson fails if another marker would keep the person disabled', async () => {
    const other = await serve(
      settingsWith([READ, { to: 'hr', can: 'write' }], { schema: { disabledFilter: '(uid=ann)' } }),
    );
    expect(outcomeOf(await as(other, 'hr')(on('enablePerson', 'ann')))).toBe('CONSTRAINT_VIOLATION');
  });
});

describe('verifyPassword', () => {
  const WRONG = { valid: false, blockedBy: null, person: null };
  const rules = [READ, { to: 'app', can: 'verify', under: PEOPLE, exceptMembersOf: ADMINS }] as const;

  test('needs a rule, and treats whom it does not cover as unknown', async () => {
    const gateway = await serve(settingsWith(rules, { writes: false, hide: { filter: '(uid=hr)' } }));
    const verify = (user: string, username: string) =>
      as(gateway, user)(VERIFY, { username, password: PASSWORD });
    expect(outcomeOf(await verify('desk', 'ann'))).toBe('FORBIDDEN');
    expect((await verify('app', 'ann')).data.verifyPassword).toEqual({
      valid: true,
      blockedBy: [],
      person: { username: 'ann' },
    });
    const others = await Promise.all(
      ['nobody', 'outsider', 'nested', 'hr'].map((name) => verify('app', name)),
    );
    expect(others).toEqual(Array(4).fill({ data: { verifyPassword: WRONG } }));
  });

  test('is refused where there are no rules', async () => {
    const gateway = await serve(settingsWith(undefined, { auth: { login: {} } }));
    expect(outcomeOf(await as(gateway, 'app')(VERIFY, { username: 'ann', password: PASSWORD }))).toBe(
      'FORBIDDEN',
    );
  });

  test("is throttled by account, and not by the application's address", async () => {
    const app = as(await serve(settingsWith(rules, { limits: { failedLoginsPerMinute: 2 } })), 'app');
    const names = ['ann', 'ann', ...Array.from({ length: 15 }, (_none, index) => `unknown${index}`)];
    const failures = await Promise.all(names.map((username) => app(VERIFY, { username, password: 'wrong' })));
    expect(failures.map(outcomeOf)).toEqual(names.map(() => 'OK'));
    expect(outcomeOf(await app(VERIFY, { username: 'ann', password: PASSWORD }))).toBe('RATE_LIMITED');
    expect((await app(VERIFY, { username: 'desk', password: PASSWORD })).data.verifyPassword.valid).toBe(
      true,
    );
  });
});

test.each([
  { lacks: 'writes', writes: false, rule: { to: 'self', can: 'write' } },
  {
    lacks: 'a rule for the password',
    writes: true,
    rule: { to: 'self', can: 'write', attributes: ['mobile'] },
  },
] as const)('login(newPassword:) is refused without $lacks', async ({ writes, rule }) => {
  const gateway = await serve(settingsWith([READ, rule], { writes, auth: { login: {} } }));
  const variables = { username: 'temporary', password: PASSWORD };
  expect(outcomeOf(await gateway.query(LOGIN, { ...variables, newPassword: 'another one' }))).toBe(
    'FORBIDDEN',
  );
  const response = await fetch(`${gateway.url}?query={__typename}`, {
    headers: basicHeader('temporary'),
  });
  expect([response.status, outcomeOf((await response.json()) as never)]).toEqual([
    401,
    'PASSWORD_CHANGE_REQUIRED',
  ]);
});

describe('non-interference', () => {
  const STATE = {
    pwdAccountLockedTime: '20200101000000Z',
    pwdEndTime: '20200101000000Z',
    pwdChangedTime: '20200101000000Z',
    pwdLastSuccess: '20200101000000Z',
    pwdReset: 'TRUE',
  };
  const state = Object.entries(STATE)
    .map((pair) => pair.join(': '))
    .join('\n');
  const conditions = [
    ...['allowed', 'locked', 'mustChangePassword'].flatMap((name) => [`${name}: true`, `${name}: false`]),
    ...['expiresAt', 'lastAt', 'passwordExpiresAt'].flatMap((name) => [
      `${name}: { lt: "2021-01-01" }`,
      `${name}: { present: false }`,
    ]),
  ];
  const lists = conditions.flatMap((each) => [`signIn: { ${each} }`, `not: { signIn: { ${each} } }`]);
  const QUERIES = [
    `{ person(uid: "ann") { ${SIGN_IN} writableFields } }`,
    ...lists.map((where) => `{ people(where: { ${where} }) { totalCount nodes { uid } } }`),
  ];
  const responses = async (rules: Rules, more?: SettingsInput) =>
    Promise.all(
      ['', state].map(async (each) => {
        const desk = as(await serve(settingsWith(rules, more, each)), 'desk');
        return Promise.all(QUERIES.map((query) => desk(query)));
      }),
    );
  const except = Object.keys(STATE);

  test.each<{ by: string; rules: Rules; more?: SettingsInput }>([
    { by: 'except', rules: [{ ...READ, except }] },
    {
      by: "a rule's filter",
      rules: [
        { ...READ, except },
        { ...READ, filter: '(!(uid=ann))' },
        { to: 'self', can: 'read' },
      ],
    },
    { by: 'hide', rules: [READ], more: { hide: { attributes: except } } },
  ])('state that is hidden by $by is unknown, and changes no response', async ({ rules, more }) => {
    const [first, second] = await responses(rules, more);
    expect(second).toEqual(first);
    expect(first!.map(outcomeOf)).toEqual(QUERIES.map(() => 'OK'));
    expect(new Set(Object.values(first![0]!.data.person.signIn))).toEqual(new Set([null]));
  });

  test('the same queries show the state to a caller who may read it', async () => {
    const [first, second] = await responses([READ]);
    expect(
      second!.filter((response, index) => JSON.stringify(response) === JSON.stringify(first![index])),
    ).toEqual([]);
  });
});
