/** What accounts mean on every source. Each state is checked against a bind that does not pass through the gateway. */

import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { DirgraphError } from '../../src/common/errors.js';
import { diagnose } from '../cli/support.js';
import { outcomeOf } from '../graph/writes/support.js';
import { basicHeader } from '../support/basic-auth.js';
import { ENGINEERING, HR, PEOPLE } from '../support/sample.js';
import type { AccountsBackend, PolicyName } from './backends.js';
import { auditOf, CREATE, LOGIN, SIGN_IN, VERIFY } from './support.js';

const FIRST = 'First-secret-1';
const SECOND = 'Second-secret-2';
const DAY_MS = 86_400_000;
/** Samba looks for changes to notify of every five seconds. */
const SOON = { timeout: 15_000 };

interface Person {
  dn: string;
  username: string;
}

export function accountsContract(
  vendor: 'openldap' | '389' | 'activeDirectory' | 'memory',
  start: () => Promise<AccountsBackend>,
): void {
  let backend: AccountsBackend;
  let count = 0;
  beforeAll(async () => void (backend = await start()), 120_000);
  afterAll(() => backend.close());

  const query: AccountsBackend['gateway']['query'] = (...args) => backend.gateway.query(...args);
  const data = (text: string, variables?: object) => backend.gateway.data(text, variables);
  const creation = (more: object = {}) => {
    const username = `joiner${++count}`;
    const input = { username, givenName: 'Jo', sn: `Joiner${count}` };
    return { parent: backend.dnOf(PEOPLE), input, password: FIRST, ...more };
  };
  const newPerson = async (more?: object): Promise<Person> =>
    (await data(CREATE, creation(more))).createPerson;
  const signInOf = async ({ dn }: Person) =>
    (await data(`query ($dn: DN!) { person(dn: $dn) { ${SIGN_IN} } }`, { dn })).person.signIn;
  const mutate = (name: string, { dn }: Person, more = '') =>
    query(
      `mutation ($dn: DN!) { person: ${name}(dn: $dn ${more}) { disabled memberOf { dn } ${SIGN_IN} } }`,
      { dn },
    );
  const login = ({ username }: Person, password = FIRST, newPassword?: string) =>
    query(LOGIN, { username, password, newPassword });
  const verify = async ({ username }: Person, password = FIRST) =>
    (await data(VERIFY, { username, password })).verifyPassword;
  const isListed = async ({ dn }: Person, signIn: object): Promise<boolean> => {
    const { people } = await data(
      'query ($signIn: SignInCondition) { people(first: 500, where: { signIn: $signIn }) { nodes { dn } } }',
      { signIn },
    );
    return people.nodes.some((node: Person) => node.dn === dn);
  };
  const exists = async (username: string): Promise<boolean> => {
    const text = 'query ($text: String) { people(text: $text) { nodes { username } } }';
    const { people } = (await query(text, { text: username }, { 'x-dirgraph-fresh': '1' })).data;
    return people.nodes.some((node: Person) => node.username === username);
  };

  /** A person who is read again can show a change before the feed reports it, which a cached list must wait for. */
  const expectListed = (person: Person, signIn: object, listed: boolean) =>
    expect.poll(() => isListed(person, signIn), SOON).toBe(listed);

  async function expectBlockedBy(person: Person, blockedBy: string[], password = FIRST): Promise<void> {
    const allowed = blockedBy.length === 0;
    await expect.poll(() => signInOf(person), SOON).toMatchObject({ allowed, blockedBy });
    await expectListed(person, { allowed }, true);
    await expectListed(person, { allowed: !allowed }, false);
    // Servers count in whole seconds, so theirs may be the later clock.
    await expect.poll(() => backend.signsIn(person.dn, password), { timeout: 2500 }).toBe(allowed);
  }

  async function lockOut({ dn }: Person): Promise<void> {
    for (let attempt = 0; attempt < 3; attempt++) await backend.signsIn(dn, 'wrong');
  }

  async function underPolicy(policy: PolicyName): Promise<Person> {
    const person = await newPerson();
    await backend.applyPolicy(person.dn, policy);
    await data(
      'mutation ($dn: DN, $new: String) { changePassword(dn: $dn, newPassword: $new, mustChangePassword: false) { generatedPassword } }',
      { dn: person.dn, new: SECOND },
    );
    return person;
  }

  describe('signIn', () => {
    test('a new person can sign in, and the feed reports that they did', async () => {
      const person = await newPerson();
      const before = await signInOf(person);
      expect(before).toMatchObject({
        locked: false,
        mustChangePassword: false,
        expiresAt: null,
        lastAt: null,
      });
      expect(Math.abs(Date.parse(before.passwordChangedAt) - Date.now())).toBeLessThan(60_000);
      expect(await isListed(person, { lastAt: { present: false } })).toBe(true);

      await expectBlockedBy(person, []);
      await expect.poll(async () => (await signInOf(person)).lastAt, SOON).not.toBeNull();
      await expectListed(person, { lastAt: { present: false } }, false);
      expect(
        Math.abs(Date.parse((await signInOf(person)).passwordExpiresAt) - Date.now() - 10 * DAY_MS),
      ).toBeLessThan(60_000);
      const within = (days: number) => ({ passwordExpiresAt: { lt: new Date(Date.now() + days * DAY_MS) } });
      expect([await isListed(person, within(14)), await isListed(person, within(7))]).toEqual([true, false]);
    });

    test('the feed reports a lockout, and unlockPerson ends it', async () => {
      const person = await newPerson();
      expect([(await signInOf(person)).locked, await isListed(person, { locked: true })]).toEqual([
        false,
        false,
      ]);
      await lockOut(person);
      await expectBlockedBy(person, ['LOCKED']);
      await expectListed(person, { locked: true }, true);
      const { lockedUntil } = await signInOf(person);
      expect(Math.abs(Date.parse(lockedUntil) - Date.now() - 3_600_000)).toBeLessThan(60_000);
      // No server checks the password of a locked account, so the caller is told nothing.
      expect((await login(person)).errors?.[0]?.message).toBe('The username or password is wrong.');
      expect(await verify(person)).toEqual({ valid: false, blockedBy: null, person: null });
      expect(backend.gateway.logs).toContainEqual(
        expect.objectContaining({ reason: `${person.dn} is locked out` }),
      );

      for (let round = 0; round < 2; round++)
        expect((await mutate('unlockPerson', person)).data.person.signIn.locked).toBe(false);
      // The count of failures has started again.
      await backend.signsIn(person.dn, 'wrong');
      await expectBlockedBy(person, []);
    });

    test('a lock that has lapsed is no lock', async () => {
      const person = await underPolicy('brief');
      await lockOut(person);
      await expectListed(person, { locked: true }, true);
      await expectListed(person, { locked: true }, false);
      expect(await signInOf(person)).toMatchObject({ locked: false, lockedUntil: null });
      await expectBlockedBy(person, [], SECOND);
    });

    test('an expired password opens nothing', async () => {
      const person = await underPolicy('ageing');
      await backend.agePassword?.(person.dn);
      await expectBlockedBy(person, ['PASSWORD_EXPIRED'], SECOND);
      expect(outcomeOf(await login(person, SECOND))).toBe('PASSWORD_CHANGE_REQUIRED');
      expect(outcomeOf(await login(person, 'wrong'))).toBe('UNAUTHENTICATED');
      const { errors } = await login(person, SECOND, 'Third-secret-3');
      if (vendor === 'activeDirectory') {
        expect(errors).toBeUndefined();
        await expectBlockedBy(person, [], 'Third-secret-3');
      } else expect(errors?.[0]?.message).toContain('lets no user change an expired password');
    });

    test('a temporary password opens nothing but its own change', async () => {
      const person = await newPerson({ mustChange: true });
      await expectBlockedBy(person, ['PASSWORD_MUST_CHANGE']);
      expect(await isListed(person, { mustChangePassword: true })).toBe(true);
      expect(outcomeOf(await login(person))).toBe('PASSWORD_CHANGE_REQUIRED');
      expect(outcomeOf(await query('{ me { dn } }', {}, basicHeader(person.username, FIRST)))).toBe(
        'PASSWORD_CHANGE_REQUIRED',
      );
      expect(await verify(person)).toEqual({
        valid: false,
        blockedBy: ['PASSWORD_MUST_CHANGE'],
        person: { username: person.username },
      });
      expect(outcomeOf(await login(person, 'wrong', SECOND))).toBe('UNAUTHENTICATED');
      expect(outcomeOf(await login(person, FIRST, FIRST))).toBe('BAD_USER_INPUT');
      expect(outcomeOf(await login(person, FIRST, 'short'))).toBe('CONSTRAINT_VIOLATION');

      const audit = await auditOf(backend.gateway, async () =>
        expect(await login(person, FIRST, SECOND)).toMatchObject({
          data: { login: { viewer: { username: person.username } } },
        }),
      );
      expect(audit).toMatchObject([
        { operation: 'password', mutation: 'login', dn: person.dn, result: 'OK' },
      ]);
      await expectBlockedBy(person, [], SECOND);
      expect(await verify(person, SECOND)).toMatchObject({ valid: true, blockedBy: [] });
      expect(JSON.stringify(backend.gateway.logs)).not.toMatch(/-secret-/);
    });

    test('changePassword can make a password temporary', async () => {
      const person = await newPerson();
      const reset =
        'mutation ($dn: DN) { changePassword(dn: $dn, mustChangePassword: true) { generatedPassword } }';
      const { generatedPassword } = (await data(reset, person)).changePassword;
      await expectBlockedBy(person, ['PASSWORD_MUST_CHANGE'], generatedPassword);
    });
  });

  describe('the mutations', () => {
    test('disablePerson and enablePerson can be repeated, and end tokens for good', async () => {
      const person = await newPerson();
      const { token } = (await login(person)).data.login;
      const audit = await auditOf(backend.gateway, () => mutate('disablePerson', person));
      expect(audit).toMatchObject([{ operation: 'modify', mutation: 'disablePerson', result: 'OK' }]);
      expect((await mutate('disablePerson', person)).data.person.disabled).toBe(true);
      expect((await mutate('unlockPerson', person)).data.person.disabled).toBe(true);
      await expectBlockedBy(person, ['DISABLED']);
      for (let round = 0; round < 2; round++)
        expect((await mutate('enablePerson', person)).data.person.disabled).toBe(false);
      await expectBlockedBy(person, []);
      expect(outcomeOf(await query('{ me { dn } }', {}, { authorization: `Bearer ${token}` }))).toBe(
        'UNAUTHENTICATED',
      );
    });

    test('enablePerson does not end a lockout', async () => {
      const person = await newPerson();
      await lockOut(person);
      await mutate('enablePerson', person);
      await expectBlockedBy(person, ['LOCKED']);
    });

    /** Runs `interfere` just before the gateway's next write reaches the directory. */
    function beforeWrite(position: number, interfere: () => unknown): void {
      const writable = backend.gateway.source.writable!;
      const open = writable.open.bind(writable);
      let writes = 0;
      const spy = vi.spyOn(writable, 'open').mockImplementation((readContext) => ({
        async write(write) {
          if (++writes === position) await interfere();
          return open(readContext).write(write);
        },
      }));
      onTestFinished(() => spy.mockRestore());
    }

    test('unlockPerson does not undo a disablePerson that overtakes it', async () => {
      const person = await newPerson();
      await lockOut(person);
      beforeWrite(1, () => mutate('disablePerson', person));
      expect((await mutate('unlockPerson', person)).data.person.disabled).toBe(true);
      await expectBlockedBy(person, ['DISABLED']);
    });

    // A server may mark the password in the same write that sets it.
    if (vendor === 'memory') {
      test('a login with a temporary password that is not yet marked ends with the mark', async () => {
        const person = await newPerson();
        let token!: string;
        beforeWrite(2, async () => ({ token } = (await login(person, SECOND)).data.login));
        await data(
          'mutation ($dn: DN, $new: String) { changePassword(dn: $dn, newPassword: $new, mustChangePassword: true) { generatedPassword } }',
          { dn: person.dn, new: SECOND },
        );
        expect(outcomeOf(await query('{ me { dn } }', {}, { authorization: `Bearer ${token}` }))).toBe(
          'UNAUTHENTICATED',
        );
      });
    }

    if (vendor === 'activeDirectory') {
      test('a fine-grained policy shows when it comes to apply to a person, or to a group that they join', async () => {
        const daysLeft = async (person: Person) =>
          Math.round((Date.parse((await signInOf(person)).passwordExpiresAt) - Date.now()) / DAY_MS);
        const [direct, member] = [await newPerson(), await newPerson()];
        const group = `CN=short-lived,${backend.dnOf(PEOPLE)}`;
        await backend.server!.modify(`dn: ${group}\nchangetype: add\nobjectClass: group\n`);
        await backend.applyPolicy(group, 'ageing');
        expect([await daysLeft(direct), await daysLeft(member)]).toEqual([10, 10]);
        await data('mutation ($group: DN!, $dn: DN!) { addMembers(group: $group, members: [$dn]) { dn } }', {
          group,
          dn: member.dn,
        });
        expect([await daysLeft(direct), await daysLeft(member)]).toEqual([10, 2]);
        await backend.applyPolicy(direct.dn, 'ageing');
        await expect.poll(() => daysLeft(direct), SOON).toBe(2);
      });

      test('disablePerson keeps a concurrent change to userAccountControl', async () => {
        const person = await newPerson();
        const neverExpires = `dn: ${person.dn}\nchangetype: modify\nreplace: userAccountControl\nuserAccountControl: ${0x10200}\n`;
        beforeWrite(1, () => backend.server!.modify(neverExpires));
        const audit = await auditOf(backend.gateway, () => mutate('disablePerson', person));
        expect(audit).toMatchObject([{ result: 'OK' }]);
        const stored = await backend.server!.ldapsearch(['-b', person.dn, 'userAccountControl']);
        expect(stored).toContain(`userAccountControl: ${0x10202}`);
      });
    }

    test('setAccountExpiry ends every kind of login, or says what the server lacks', async () => {
      const person = await newPerson();
      const expire = (at: string) => mutate('setAccountExpiry', person, `at: ${at}`);
      if (vendor === '389') {
        expect((await expire('"2020-01-01"')).errors?.[0]?.message).toContain('Account Policy plug-in');
        return;
      }
      const outcomes = (token: string) =>
        Promise.all(
          [{ authorization: `Bearer ${token}` }, { 'x-user': person.username }].map(async (headers) =>
            outcomeOf(await query('{ me { dn } }', {}, headers as never)),
          ),
        );
      const { token } = (await login(person)).data.login;
      const at = new Date(Math.ceil(Date.now() / 1000) * 1000 + 1000).toISOString();
      expect((await expire(`"${at}"`)).data.person.signIn).toMatchObject({ allowed: true, expiresAt: at });
      expect(await outcomes(token)).toEqual(['OK', 'OK']);
      await expectBlockedBy(person, ['EXPIRED']);
      expect(await outcomes(token)).toEqual(['UNAUTHENTICATED', 'UNAUTHENTICATED']);
      expect(outcomeOf(await login(person))).toBe('UNAUTHENTICATED');
      expect(await isListed(person, { expiresAt: { eq: at } })).toBe(true);

      expect(outcomeOf(await mutate('setAccountExpiry', person))).toBe('BAD_USER_INPUT');
      expect((await expire('null')).data.person.signIn.expiresAt).toBeNull();
      await expectBlockedBy(person, []);
      expect(await outcomes(token)).toEqual(['UNAUTHENTICATED', 'OK']);
    });

    test('a person joins and leaves groups, with one audit line each time', async () => {
      const groups = [ENGINEERING, HR].map(backend.dnOf);
      let person!: Person & { memberOf: object[] };
      const joined = await auditOf(
        backend.gateway,
        async () => (person = (await newPerson({ groups })) as never),
      );
      expect(joined).toMatchObject([
        { operation: 'add', mutation: 'createPerson', groups, changedGroups: groups },
      ]);
      expect(person.memberOf).toEqual(expect.arrayContaining(groups.map((dn) => ({ dn }))));

      let response!: Awaited<ReturnType<typeof query>>;
      const left = await auditOf(backend.gateway, async () => {
        response = await mutate('disablePerson', person, 'removeFromGroups: true');
      });
      expect(left).toMatchObject([{ changedGroups: groups, result: 'OK' }]);
      const remaining = vendor === 'activeDirectory' ? [{ dn: expect.stringContaining('Domain Users') }] : [];
      expect(response.data.person).toMatchObject({ disabled: true, memberOf: remaining });
      expect(response.extensions?.warnings ?? []).toHaveLength(remaining.length);
    });

    test('a person with no password is enabled', async () => {
      const person = await newPerson({ password: undefined });
      expect(outcomeOf(await query('{ me { dn } }', {}, { 'x-user': person.username }))).toBe('OK');
    });

    // The add, the password, its mark, and two groups. Active Directory also enables the account.
    test.each(Array.from({ length: vendor === 'activeDirectory' ? 6 : 5 }, (_none, index) => index + 1))(
      'a createPerson that fails at step %i leaves nothing behind',
      async (step) => {
        const groups = [ENGINEERING, HR].map(backend.dnOf);
        const variables = creation({ groups, mustChange: true });
        const members = () =>
          query(
            'query ($dns: [DN!]!) { entries(dns: $dns) { attribute(name: "member") } }',
            { dns: groups },
            { 'x-dirgraph-fresh': '1' },
          );
        const before = await members();
        expect(outcomeOf(before)).toBe('OK');
        beforeWrite(step, () => Promise.reject(new DirgraphError('DIRECTORY_UNAVAILABLE', 'It is busy.')));
        const audit = await auditOf(backend.gateway, () => query(CREATE, variables));
        expect(audit).toMatchObject([{ result: 'DIRECTORY_UNAVAILABLE', changedGroups: [] }]);
        expect(await exists(variables.input.username)).toBe(false);
        expect(await members()).toEqual(before);
      },
    );

    test('a createPerson whose password the policy refuses leaves nothing behind', async () => {
      const variables = creation({ password: 'short' });
      expect(outcomeOf(await query(CREATE, variables))).toBe('CONSTRAINT_VIOLATION');
      expect(await exists(variables.input.username)).toBe(false);
    });

    test('createPerson never touches a person who exists', async () => {
      const variables = creation();
      const person = (await data(CREATE, variables)).createPerson;
      const again = { ...variables, password: SECOND };
      expect(outcomeOf(await query(CREATE, again))).toBe('ALREADY_EXISTS');
      expect(
        outcomeOf(
          await query(CREATE, { ...again, parent: backend.dnOf(PEOPLE).replace(/people/, 'contractors') }),
        ),
      ).toBe('ALREADY_EXISTS');

      // The name is taken between the check and the add.
      const raced = creation();
      let winner!: Person;
      beforeWrite(1, async () => (winner = (await data(CREATE, raced)).createPerson));
      expect(outcomeOf(await query(CREATE, { ...raced, password: SECOND }))).toBe('ALREADY_EXISTS');
      for (const { dn } of [person, winner]) expect(await backend.signsIn(dn, FIRST)).toBe(true);
    });
  });

  describe('a dry run', () => {
    test('returns each entry as it would be, and writes nothing', async () => {
      const person = await newPerson();
      const writes = vi.fn();
      const spy = vi.spyOn(backend.gateway.source.writable!, 'open').mockReturnValue({ write: writes });
      onTestFinished(() => spy.mockRestore());
      const variables = { dn: person.dn, group: backend.dnOf(HR), parent: backend.dnOf(PEOPLE) };
      let response!: Awaited<ReturnType<typeof query>>;
      const audit = await auditOf(backend.gateway, async () => {
        response = await query(
          `mutation ($dn: DN!, $group: DN!, $parent: DN!) {
            createPerson(parent: $parent, input: { username: "dry", sn: "Run" }, password: "x", mustChangePassword: true, groups: [$group], dryRun: true) {
              username disabled signIn { mustChangePassword } }
            createOrganizationalUnit(parent: $parent, input: { ou: "dry" }, dryRun: true) { ou }
            updatePerson(dn: $dn, input: { title: "Tester" }, dryRun: true) { title givenName }
            modifyEntry(dn: $dn, changes: [{ operation: ADD, name: "description", values: ["Dry"] }], dryRun: true) { description ... on Person { title } }
            moveEntry(dn: $dn, newRdn: "${vendor === 'activeDirectory' ? 'cn' : 'uid'}=moved", dryRun: true) { friendlyDn }
            addMembers(group: $group, members: [$dn], dryRun: true) { members { nodes { dn } } }
            disablePerson(dn: $dn, dryRun: true) { signIn { blockedBy } }
            unlockPerson(dn: $dn, dryRun: true) { disabled }
            changePassword(dn: $dn, dryRun: true) { generatedPassword }
            deleteEntry(dn: $dn, dryRun: true)
          }`,
          variables,
        );
      });
      expect(response.errors).toBeUndefined();
      expect(response.data).toEqual({
        createPerson: { username: 'dry', disabled: false, signIn: { mustChangePassword: true } },
        createOrganizationalUnit: { ou: 'dry' },
        updatePerson: { title: 'Tester', givenName: 'Jo' },
        modifyEntry: { description: 'Dry', title: null },
        moveEntry: { friendlyDn: 'moved, people, example.com' },
        addMembers: { members: { nodes: expect.arrayContaining([{ dn: person.dn }]) } },
        disablePerson: { signIn: { blockedBy: ['DISABLED'] } },
        unlockPerson: { disabled: false },
        changePassword: { generatedPassword: null },
        deleteEntry: person.dn,
      });
      expect(response.extensions.warnings).toContainEqual(expect.objectContaining({ code: 'UNCHECKED' }));
      expect(audit).toMatchObject(Array(10).fill({ dryRun: true, result: 'OK' }));
      expect(writes).not.toHaveBeenCalled();
      const after = await data(
        'query ($dn: DN!, $group: DN!) { person(dn: $dn) { title inGroup(dn: $group) } }',
        variables,
      );
      expect(after.person).toEqual({ title: null, inGroup: false });
    });

    test.each([
      {
        fault: 'a name that is taken',
        code: 'ALREADY_EXISTS',
        call: 'createOrganizationalUnit(parent: "dc=example,dc=com", input: { ou: "people" }, %) { dn }',
      },
      {
        fault: 'a missing parent',
        code: 'NOT_FOUND',
        call: 'createOrganizationalUnit(parent: "ou=none,dc=example,dc=com", input: { ou: "x" }, %) { dn }',
      },
      {
        fault: 'an entry with children',
        code: 'CONSTRAINT_VIOLATION',
        call: `deleteEntry(dn: "${PEOPLE}", %)`,
      },
      {
        fault: 'a value that is absent',
        code: 'NOT_FOUND',
        call: `modifyEntry(dn: "${PEOPLE}", changes: [{ operation: DELETE, name: "description", values: ["x"] }], %) { dn }`,
      },
      {
        fault: 'an attribute that no class allows',
        code: 'CONSTRAINT_VIOLATION',
        call: `modifyEntry(dn: "${PEOPLE}", changes: [{ operation: ADD, name: "sn", values: ["x"] }], %) { dn }`,
      },
    ])('fails as the write does for $fault', async ({ call, code }) => {
      for (const dryRun of [true, false])
        expect(outcomeOf(await query(`mutation { ${call.replace('%', `dryRun: ${dryRun}`)} }`))).toBe(code);
    });
  });

  test('doctor finds nothing to warn of', async () => {
    const findings = await diagnose(backend.settings);
    expect(findings['Sign-in']).toMatch(vendor === '389' ? /^unknown: .*cn=config[^\n]*$/ : /^ok/);
    expect(findings.Writes ?? 'ok').toMatch(/^ok/);
  });
}
