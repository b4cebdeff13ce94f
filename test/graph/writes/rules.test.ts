import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../../src/config/settings.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { basicHeader } from '../../support/basic-auth.js';
import { runCli } from '../../support/cli.js';
import { BASE, GATEWAY, PASSWORD } from '../../support/sample.js';
import * as the from './support.js';
import { serve } from '../../support/serve.js';
import { attributes, change, outcomeOf, personLdif, unitLdif } from './support.js';

let server: Slapd;
let round = 0;
let top: string, staff: string, temps: string, inner: string;
let ann: string, bo: string, tim: string, ivy: string;

beforeAll(async () => {
  server = await startSlapd({
    globalConfig: 'authz-policy to',
    schema: "attributetype ( 1.3.6.1.4.1.32473.9.1 NAME 'aci' SUP description )",
    access: `access to * by dn.exact="${GATEWAY}" write by self write by users read`,
  });
  await server.modify(`dn: ${GATEWAY}\nchangetype: modify\nadd: authzTo\nauthzTo: dn.subtree:${BASE}\n`);
});
afterAll(() => server.close());

// Ann is the caller, and Bo's manager. Tim is a temp, and so is Ivy, a level further down.
beforeEach(async () => {
  top = `ou=round${++round},${BASE}`;
  [staff, temps, inner] = [`ou=staff,${top}`, `ou=temps,${top}`, `ou=inner,ou=temps,${top}`];
  [ann, bo, tim, ivy] = [`uid=ann,${staff}`, `uid=bo,${staff}`, `uid=tim,${temps}`, `uid=ivy,${inner}`];
  await server.modify(
    [top, staff, temps, inner].map(unitLdif).join('') +
      personLdif('ann', staff) +
      personLdif('bo', staff, `manager: ${ann}\nhomePhone: 555`) +
      personLdif('tim', temps, 'employeeType: temp') +
      personLdif('ivy', inner, 'employeeType: temp\ntitle: Spy'),
  );
});

type Rules = NonNullable<SettingsInput['auth']>['rules'];
const READ = { to: 'authenticated', can: 'read' } as const;
const WRITE = { to: 'authenticated', can: 'write' } as const;
const ALL = { to: 'authenticated', can: ['read', 'write'] } as const;

async function asAnn(rules: Rules, more: SettingsInput = {}) {
  const auth = { login: { userDnPattern: `uid=\${username},${staff}` }, rules, ...more.auth };
  const gateway = await serve(the.openSettings(server, { ...more, auth }));
  const send = (query: string, variables?: object) => gateway.query(query, variables, basicHeader('ann'));
  const outcome = async (query: string, variables?: object) => outcomeOf(await send(query, variables));
  return {
    gateway,
    send,
    outcome,
    set: (dn: string, name: string, value = 'x') =>
      outcome(the.MODIFY, { dn, changes: [change('REPLACE', name, value)] }),
    add: (dn: string, more = {}) =>
      outcome(the.ADD, {
        dn,
        attributes: attributes({ objectClass: 'inetOrgPerson', cn: 'n', sn: 'n', ...more }),
      }),
    move: (dn: string, to: object) => outcome(the.MOVE, { dn, ...to }),
    remove: (dn: string, recursive = false) => outcome(the.DELETE, { dn, recursive }),
  };
}

describe('with no rules', () => {
  test('the service account writes nothing, and the error says how to allow it', async () => {
    const { send } = await asAnn(undefined);
    expect((await send(the.UPDATE, { dn: ann, input: { title: 'x' } })).errors).toMatchObject([
      {
        message: expect.stringContaining('auth.rules that gives "can: write"'),
        extensions: { code: 'FORBIDDEN' },
      },
    ]);
  });

  test.each(['user', 'proxy'] as const)('the directory decides, with actAs: %s', async (actAs) => {
    const { set } = await asAnn(undefined, { auth: { actAs } });
    expect([await set(ann, 'title'), await set(bo, 'title')]).toEqual(['OK', 'FORBIDDEN']);
    expect(await the.stored(server, ann, 'modifiersName')).toEqual([ann]);
  });
});

test('a command writes by the rules for anonymous callers', async () => {
  const write = async (auth: object) => {
    const { url, bindDn, bindPassword } = server.ldapSettings;
    const env = { DIRGRAPH_LDAP_BIND_PASSWORD: bindPassword, DIRGRAPH_WRITES: 'true', ...auth };
    const query = `mutation { updatePerson(dn: "${bo}", input: { title: "x" }) { title } }`;
    const { stdout } = await runCli(['query', query, '--ldap-url', url, '--bind-dn', bindDn], { env });
    return outcomeOf(JSON.parse(stdout));
  };
  const rules = JSON.stringify([{ to: 'anonymous', can: 'write' }]);
  expect(await Promise.all([write({}), write({ DIRGRAPH_AUTH_RULES: rules })])).toEqual(['FORBIDDEN', 'OK']);
});

test("a write reads the entry's managers once, and afresh", async () => {
  const { outcome } = await asAnn([READ, { to: 'manager', can: ['read', 'write'], attributes: ['title'] }]);
  const setManager = (dn: string, manager: string) =>
    server.modify(`dn: ${dn}\nchangetype: modify\nreplace: manager\nmanager: ${manager}\n`);
  const update = () => outcome(the.UPDATE, { dn: ivy, input: { title: 'x' } });
  await setManager(ivy, bo);
  expect(await update()).toBe('OK');
  const logged = server.log().length;
  expect(await update()).toBe('OK');
  expect(server.log().slice(logged).split(`SRCH base="${bo}"`).length - 1).toBe(1);
  await setManager(bo, tim);
  expect(await update()).toBe('FORBIDDEN');
});

describe('rules cover', () => {
  test('each attribute, under any name, and a refused modify changes nothing', async () => {
    const { set, send } = await asAnn([
      READ,
      { to: ['self', 'manager'], can: 'write', attributes: ['title', 'manager'] },
    ]);
    expect([await set(ann, 'TITLE;lang-de'), await set(bo, '2.5.4.12'), await set(tim, 'title')]).toEqual([
      'OK',
      'OK',
      'FORBIDDEN',
    ]);
    const changes = [change('REPLACE', 'title', 'y'), change('REPLACE', 'surname', 'y')];
    expect((await send(the.MODIFY, { dn: bo, changes })).errors?.[0]?.extensions).toEqual({
      code: 'FORBIDDEN',
      attribute: 'sn',
    });
    expect(await the.stored(server, bo, 'title')).toEqual(['x']);
    expect(await set(bo, 'manager', tim)).toBe('FORBIDDEN');
  });

  test('a class that is added for an attribute', async () => {
    const update = `mutation { updateInetOrgPerson(dn: "${bo}", input: { acmeMentorUid: "ann" }) { dn } }`;
    const narrow = await asAnn([READ, { ...WRITE, attributes: ['acmeMentorUid'] }]);
    expect((await narrow.send(update)).errors?.[0]?.extensions).toEqual({
      code: 'FORBIDDEN',
      attribute: 'objectClass',
    });
    expect(
      await (await asAnn([READ, { ...WRITE, attributes: ['acmeMentorUid', 'objectClass'] }])).outcome(update),
    ).toBe('OK');
  });

  test('an added entry as it will be, its RDN included', async () => {
    const { add } = await asAnn([{ ...ALL, under: temps, filter: '(employeeType=temp)', except: ['mail'] }]);
    const temp = { employeeType: 'temp' };
    expect(await add(`cn=n,${temps}`)).toBe('FORBIDDEN');
    expect(await add(`cn=n,${staff}`, temp)).toBe('FORBIDDEN');
    expect(await add(`mail=n@example.com,${temps}`, temp)).toBe('FORBIDDEN');
    expect(await add(`cn=n,${temps}`, temp)).toBe('OK');
  });

  test('a modify that would leave its rule, or enter a wider one', async () => {
    const leaving = await asAnn([READ, { ...WRITE, filter: '(employeeType=temp)' }]);
    expect([await leaving.set(tim, 'employeeType', 'boss'), await leaving.set(tim, 'title')]).toEqual([
      'FORBIDDEN',
      'OK',
    ]);
    const entering = await asAnn([
      { ...ALL, attributes: ['employeeType'] },
      { ...READ, filter: '(employeeType=temp)' },
    ]);
    expect([await entering.set(bo, 'employeeType', 'TEMP'), await entering.set(bo, 'employeeType')]).toEqual([
      'FORBIDDEN',
      'OK',
    ]);
  });

  test('both names in a rename', async () => {
    const { move } = await asAnn([
      READ,
      { to: 'self', can: 'write', attributes: ['uid'] },
      { ...WRITE, attributes: ['cn'] },
    ]);
    expect(await move(bo, { newRdn: 'cn=bo', keepOldRdn: true })).toBe('FORBIDDEN');
    expect(await move(ann, { newRdn: 'sn=ann' })).toBe('FORBIDDEN');
    expect(await move(ann, { newParent: temps })).toBe('FORBIDDEN');
    expect(await move(ann, { newRdn: 'uid=anna' })).toBe('OK');
  });

  test('both ends of a move', async () => {
    const { move } = await asAnn([READ, { ...WRITE, under: temps }]);
    expect([await move(tim, { newParent: staff }), await move(bo, { newParent: temps })]).toEqual([
      'FORBIDDEN',
      'FORBIDDEN',
    ]);
    expect(await move(tim, { newParent: inner })).toBe('OK');
  });

  test('the whole of an entry that is deleted', async () => {
    const { remove } = await asAnn([READ, { ...WRITE, except: ['homePhone'] }]);
    expect([await remove(tim), await remove(inner, true)]).toEqual(['FORBIDDEN', 'FORBIDDEN']);
  });

  test.each([
    { by: 'a rule', rules: [READ, { ...WRITE, filter: '(!(title=Spy))' }], hide: {} },
    { by: 'being unreadable', rules: [WRITE, { ...READ, filter: '(!(title=Spy))' }], hide: {} },
    { by: 'hide', rules: [ALL], hide: { filter: '(title=Spy)' } },
  ])('a tree with an entry that is protected by $by', async ({ rules, hide }) => {
    const { send, move } = await asAnn(rules, { hide });
    expect((await send(the.DELETE, { dn: temps, recursive: true })).errors?.[0]?.message).toBe(
      `You may not delete "${temps}": you may not write every entry beneath it.`,
    );
    expect([await move(temps, { newRdn: 'ou=other' }), await move(temps, { newParent: staff })]).toEqual([
      'FORBIDDEN',
      'FORBIDDEN',
    ]);
    expect(await the.stored(server, tim, 'uid')).toEqual(['tim']);
  });

  test('what gives rights in the directory only by listing it', async () => {
    await server.modify(`dn: ${bo}\nchangetype: modify\nadd: objectClass\nobjectClass: extensibleObject\n`);
    expect(await (await asAnn([ALL])).set(bo, 'aci')).toBe('FORBIDDEN');
    expect(await (await asAnn([READ, { ...WRITE, attributes: ['aci'] }])).set(bo, 'aci')).toBe('OK');
  });
});

test('entries and roles are read from the directory for a write, not from the cache', async () => {
  const roles = { boss: { attribute: 'title', equals: 'Boss' } };
  const replace = (dn: string, name: string, value: string) =>
    server.modify(`dn: ${dn}\nchangetype: modify\nreplace: ${name}\n${name}: ${value}\n`);
  await replace(ann, 'title', 'Boss');
  const { send, set } = await asAnn([READ, { to: 'boss', can: 'write', filter: '(employeeType=temp)' }], {
    auth: { roles },
  });
  await send(`{ me { roles } entries(dns: ["${tim}", "${ivy}"]) { cn } }`);
  await replace(tim, 'employeeType', 'staff');
  expect([await set(tim, 'l'), await set(ivy, 'l')]).toEqual(['FORBIDDEN', 'OK']);
  await send('{ me { roles } }');
  await replace(ann, 'title', 'Former boss');
  expect(await set(ivy, 'l')).toBe('FORBIDDEN');
});

describe('what is hidden', () => {
  test.each([
    { by: 'hide.under', settings: () => ({ hide: { under: inner } }) },
    { by: 'hide.filter', settings: () => ({ hide: { filter: '(title=Spy)' } }) },
    { by: 'the base DN', settings: () => ({ ldap: { baseDn: staff } }) },
    { by: 'the rules', settings: () => ({}), rules: () => [WRITE, { ...READ, under: staff }] },
  ])('by $by answers as if it were missing', async ({ settings, rules }) => {
    const { send } = await asAnn(rules?.() ?? [ALL], settings());
    const answers = async (dn: string) =>
      JSON.stringify([
        await send(the.MODIFY, { dn, changes: [change('REPLACE', 'title', 'x')] }),
        await send(the.UPDATE, { dn, input: { title: 'x' } }),
        await send(the.MOVE, { dn, newParent: staff }),
        await send(the.DELETE, { dn, recursive: true }),
        await send(the.ADD_MEMBERS, { group: dn, members: [ann] }),
        await send(the.PASSWORD_CHANGE, { dn, old: PASSWORD }),
      ]).replaceAll(dn, 'DN');
    const hidden = await answers(ivy);
    expect(hidden).toBe(await answers(`uid=zed,${inner}`));
    expect(hidden.match(/NOT_FOUND/g)).toHaveLength(6);
  });

  test('and secrets cannot be written under any name, nor in an RDN', async () => {
    const rules = [ALL, { ...WRITE, attributes: ['userPassword'] }];
    const { set, add, move, gateway } = await asAnn(rules, { hide: { attributes: ['homePhone'] } });
    const names = [
      'userPassword',
      'USERPASSWORD',
      '2.5.4.35',
      'homeTelephoneNumber',
      '0.9.2342.19200300.100.1.20',
    ];
    for (const name of [...names, 'userPassword;binary', ' userPassword', 'OID.2.5.4.035', 'unicodePwd']) {
      expect([await set(bo, name, '777777'), await add(`cn=n,${staff}`, { [name]: '777777' })]).toEqual([
        'FORBIDDEN',
        'FORBIDDEN',
      ]);
    }
    expect(await move(bo, { newRdn: 'uid=bo+userPassword=777777' })).toBe('FORBIDDEN');
    expect(JSON.stringify(gateway.logs)).not.toContain('777777');
    for (const name of names) {
      expect([await add(`${name}=7,${staff}`), await move(bo, { newRdn: `${name}=7` })]).toEqual([
        'FORBIDDEN',
        'FORBIDDEN',
      ]);
    }
  });

  test('from reading can only be replaced, so that a write reveals nothing about it', async () => {
    const { outcome, set, send } = await asAnn([WRITE, { ...READ, attributes: ['cn'] }]);
    for (const operation of ['ADD', 'DELETE']) {
      for (const guess of ['555', '556'])
        expect(await outcome(the.MODIFY, { dn: bo, changes: [change(operation, 'homePhone', guess)] })).toBe(
          'FORBIDDEN',
        );
    }
    expect(await set(bo, 'homePhone', '1')).toBe('OK');
    expect(await send(`{ entry(dn: "${bo}") { version } }`)).toEqual({ data: { entry: { version: null } } });
    const [ifVersion] = (await the.stored(server, bo, 'entryCSN'))!;
    expect(await outcome(the.DELETE, { dn: bo, ifVersion })).toBe('BAD_USER_INPUT');
  });

  test('after a write is null, with a warning and no error', async () => {
    const { send } = await asAnn([ALL], { hide: { filter: '(title=Spy)' } });
    expect(await send(the.UPDATE, { dn: bo, input: { title: 'Spy' } })).toEqual({
      data: { updatePerson: null },
      extensions: {
        warnings: [{ code: 'INCOMPLETE', message: expect.stringContaining('was written'), dn: bo }],
      },
    });
  });
});

describe('passwords', () => {
  const NAMED = { attributes: ['userPassword'] };
  const own = { old: PASSWORD };
  test.each([
    { grant: 'of everything', rule: WRITE, whose: 'own, with the old one', code: 'OK' },
    { grant: 'of everything', rule: WRITE, whose: 'own', code: 'BAD_USER_INPUT' },
    { grant: 'of everything', rule: WRITE, whose: "another's", code: 'FORBIDDEN' },
    {
      grant: 'of a title',
      rule: { ...WRITE, attributes: ['title'] },
      whose: 'own, with the old one',
      code: 'FORBIDDEN',
    },
    {
      grant: 'that excepts it',
      rule: { ...WRITE, except: ['userPassword'] },
      whose: 'own, with the old one',
      code: 'FORBIDDEN',
    },
    {
      grant: 'to self that names it',
      rule: { ...WRITE, ...NAMED, to: 'self' },
      whose: 'own, with the old one',
      code: 'OK',
    },
    {
      grant: 'to self that names it',
      rule: { ...WRITE, ...NAMED, to: 'self' },
      whose: 'own',
      code: 'BAD_USER_INPUT',
    },
    { grant: 'that names it', rule: { ...WRITE, ...NAMED }, whose: "another's", code: 'OK' },
  ])('a grant $grant, for $whose: $code', async ({ rule, whose, code }) => {
    const { outcome } = await asAnn([READ, rule]);
    expect(
      await outcome(the.PASSWORD_CHANGE, whose === "another's" ? { dn: bo } : whose === 'own' ? {} : own),
    ).toBe(code);
  });

  test.each(['service', 'user'] as const)(
    'a change ends other logins but not its own, as the %s',
    async (actAs) => {
      const { gateway, outcome } = await asAnn([ALL], { auth: { actAs } });
      const login = async () => {
        const { login } = await gateway.data(
          `mutation { login(username: "ann", password: "${PASSWORD}") { token } }`,
        );
        return { authorization: `Bearer ${login.token}` };
      };
      const me = async (headers: Record<string, string>) =>
        outcomeOf(await gateway.query('{ me { person { cn } } }', {}, headers));
      const [mine, other] = [await login(), await login()];
      expect(await outcome('{ me { dn } }')).toBe('OK');
      const both = `mutation { changePassword(oldPassword: "${PASSWORD}", newPassword: "brand-new") { generatedPassword }
      updatePerson(dn: "${ann}", input: { title: "x" }) { title } }`;
      expect(outcomeOf(await gateway.query(both, {}, mine))).toBe('OK');
      expect([
        await me(mine),
        await me(other),
        await me(basicHeader('ann')),
        await me(basicHeader('ann', 'brand-new')),
      ]).toEqual(['OK', 'UNAUTHENTICATED', 'UNAUTHENTICATED', 'OK']);
    },
  );

  test('guesses at the old one are limited', async () => {
    const { outcome } = await asAnn([ALL], { limits: { failedLoginsPerMinute: 2 } });
    const outcomes = [];
    for (const old of ['a', 'b', PASSWORD]) outcomes.push(await outcome(the.PASSWORD_CHANGE, { old }));
    expect(outcomes).toEqual(['BAD_USER_INPUT', 'BAD_USER_INPUT', 'RATE_LIMITED']);
  });
});

test('each write leaves one audit line, and with log.decisions the rule that allowed it', async () => {
  const { gateway, set, remove } = await asAnn([READ, { ...WRITE, under: temps }], {
    log: { decisions: true, ldap: true },
  });
  await set(tim, 'surname', 'Confidential');
  await set(bo, 'title', 'Confidential');
  await remove(inner, true);
  const caller = expect.stringContaining('ann');
  expect(gateway.logs.flatMap(({ audit }) => audit ?? [])).toEqual([
    { caller, operation: 'modify', dn: tim, attributes: ['sn'], result: 'OK' },
    { caller, operation: 'modify', dn: bo, attributes: ['title'], result: 'FORBIDDEN' },
    { caller, operation: 'deleteTree', dn: inner, attributes: [], deleted: 2, result: 'OK' },
  ]);
  expect(gateway.logs.filter(({ msg }) => msg?.startsWith('Write access'))).toMatchObject([
    { msg: 'Write access is given.', dn: tim, rules: [2] },
    { msg: 'Write access is refused.', dn: bo },
    { msg: 'Write access is given.', dn: inner, rules: [2] },
  ]);
  expect(JSON.stringify(gateway.logs)).not.toContain('Confidential');
});

test('a mutation that fails before it comes to a write leaves one audit line too', async () => {
  const { gateway, send } = await asAnn([ALL]);
  const nobody = `uid=nobody,${staff}`;
  await send(the.UPDATE, { dn: nobody, input: { title: 'Confidential' } });
  await send(the.ADD_MEMBERS, { group: bo, members: [ann] });
  await send(the.MOVE, { dn: bo });
  await send(the.MODIFY, { dn: bo, changes: [change('ADD', 'title')] });
  await send(`mutation { createInetOrgPerson(parent: "${staff}", input: { title: "Confidential" }) { dn } }`);
  const line = { caller: expect.stringContaining('ann'), attributes: [], result: 'BAD_USER_INPUT' };
  expect(gateway.logs.flatMap(({ audit }) => audit ?? [])).toEqual([
    { ...line, operation: 'modify', dn: nobody, result: 'NOT_FOUND' },
    { ...line, operation: 'modify', dn: bo },
    { ...line, operation: 'move', dn: bo },
    { ...line, operation: 'modify', dn: bo },
    { ...line, operation: 'add', parent: staff },
  ]);
});
