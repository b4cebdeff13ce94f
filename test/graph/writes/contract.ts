/** What every mutation does on every server, and on LDIF in memory. Each result is checked beneath the gateway. */

import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { fuzzParameters } from '../../support/fuzz.js';
import type { TestGateway } from '../../support/gateway.js';
import {
  ADA,
  ADA_MANAGER,
  CHIEF,
  KITE_CLUB,
  LISBON_OFFICE,
  ON_CALL,
  SHELL_USERS,
} from '../../support/sample.js';
import type { Backend } from './backends.js';
import * as the from './support.js';
import { attributes, change, outcomeOf } from './support.js';

export interface Subject {
  readonly vendor: 'openldap' | '389' | 'activeDirectory' | 'memory';
  start(): Promise<Backend>;
}

const COMPARE = `query ($dn: DN!, $attribute: String!, $value: String!) {
  compare(dn: $dn, attribute: $attribute, value: $value) }`;

export function writeContract({ vendor, start }: Subject): void {
  const isAd = vendor === 'activeDirectory';
  const isLikeSlapd = vendor === 'openldap' || vendor === 'memory';
  const [Person, Group] = isAd ? ['User', 'GroupEntry'] : ['InetOrgPerson', 'GroupOfNames'];
  let server: Backend;
  let gateway: TestGateway;
  let unit: string;
  let units = 0;

  beforeAll(async () => {
    server = await start();
    gateway = server.gateway;
  });
  afterAll(() => server?.close());
  beforeEach(
    async () => void (unit = await create('OrganizationalUnit', { ou: `unit${++units}` }, server.baseDn)),
  );

  const stored = async (dn: string, name: string) =>
    (await server.storedBytes(dn, name))?.map(String).sort() ?? null;
  const lower = (dns: string[] | null) => dns?.map((dn) => dn.toLowerCase()).sort();
  const modify = (dn: string, ...changes: object[]) => gateway.query(the.MODIFY, { dn, changes });
  const creation = (type: string) =>
    `mutation ($parent: DN!, $input: ${type}Input!, $namedBy: String) {
      made: create${type}(parent: $parent, input: $input, namedBy: $namedBy) { dn } }`;
  async function create(type: string, input: object, parent = unit, namedBy?: string): Promise<string> {
    return (await gateway.data(creation(type), { parent, input, namedBy })).made.dn;
  }
  const person = (cn: string, input: object = {}, parent = unit) =>
    create(Person, { cn, sn: 'Lee', ...input }, parent);

  describe('addEntry', () => {
    const objectClass = 'organizationalUnit';

    test('adds an entry, once', async () => {
      const variables = {
        dn: `ou=new,${unit}`,
        attributes: attributes({ objectClass, ou: 'new', description: 'Né' }),
      };
      expect(outcomeOf(await gateway.query(the.ADD, variables))).toBe('OK');
      expect(await stored(variables.dn, 'description')).toEqual(['Né']);
      expect(outcomeOf(await gateway.query(the.ADD, variables))).toBe('ALREADY_EXISTS');
    });

    test('names a missing parent', async () => {
      const dn = `ou=new,ou=gone,${unit}`;
      const { errors } = await gateway.query(the.ADD, { dn, attributes: attributes({ objectClass }) });
      expect(errors).toMatchObject([
        { message: `There is no entry "ou=gone,${unit}". Check the DN.`, extensions: { code: 'NOT_FOUND' } },
      ]);
    });
  });

  describe('modifyEntry', () => {
    test('makes its changes in order', async () => {
      const dn = await person('Ann', { title: 'Old', l: 'Oslo' });
      const response = await modify(
        dn,
        change('ADD', 'carLicense', 'a', 'b'),
        change('DELETE', 'carLicense', 'a'),
        change('REPLACE', 'title', 'New'),
        change('DELETE', 'l'),
      );
      expect(response.errors).toBeUndefined();
      expect([await stored(dn, 'carLicense'), await stored(dn, 'title'), await stored(dn, 'l')]).toEqual([
        ['b'],
        ['New'],
        [],
      ]);
    });

    test.each([
      { what: 'a value that is there', bad: change('ADD', 'carLicense', 'private'), code: 'ALREADY_EXISTS' },
      {
        what: 'deleting an absent value',
        bad: change('DELETE', 'carLicense', 'private2'),
        code: 'NOT_FOUND',
      },
      {
        what: 'two values of one',
        bad: change('REPLACE', 'displayName', 'private', 'b'),
        code: 'CONSTRAINT_VIOLATION',
      },
      {
        what: 'an attribute of another class',
        bad: change('ADD', 'ipHostNumber', '10.0.0.1'),
        code: 'CONSTRAINT_VIOLATION',
      },
      {
        what: 'a value against its syntax',
        bad: change('REPLACE', 'manager', 'private'),
        code: 'BAD_USER_INPUT',
      },
      { what: 'a change of the name', bad: change('REPLACE', 'cn', 'private'), code: 'CONSTRAINT_VIOLATION' },
    ])('refuses $what, names the attribute and no value, and changes nothing', async ({ bad, code }) => {
      const dn = await person('Ann', { title: 'Old', carLicense: ['private'] });
      const { errors } = await modify(dn, change('REPLACE', 'title', 'New'), bad);
      const { name } = bad as { name: string };
      expect(errors).toMatchObject([{ message: expect.stringContaining(name), extensions: { code } }]);
      expect(JSON.stringify(errors)).not.toContain('private');
      expect(await stored(dn, 'title')).toEqual(['Old']);
    });

    test('loses no increment in a race', async () => {
      const dn = await create('PosixGroup', { cn: `counter${units}`, gidNumber: 7000 });
      const responses = await Promise.all(
        Array.from({ length: 8 }, () => modify(dn, change('INCREMENT', 'gidNumber', '5'))),
      );
      expect(responses.map(outcomeOf)).toEqual(Array(8).fill('OK'));
      await modify(dn, change('INCREMENT', 'gidNumber', '-1'));
      expect(await stored(dn, 'gidNumber')).toEqual(['7039']);
    });

    test('shows each increment the value that it made, across gateways', async () => {
      const dn = await create('PosixGroup', { cn: `counter${units}`, gidNumber: 8000 });
      const { entry } = await gateway.data('query ($dn: DN!) { entry(dn: $dn) { __typename } }', { dn });
      const gateways = [gateway, await server.anotherGateway()];
      const mutation = `mutation ($dn: DN!) {
        modifyEntry(dn: $dn, changes: [{ operation: INCREMENT, name: "gidNumber", values: ["1"] }]) {
          ... on ${entry.__typename} { gidNumber } attribute(name: "gidNumber") version } }`;
      const results = await Promise.all(
        Array.from(
          { length: 12 },
          async (_, index) => (await gateways[index % 2]!.data(mutation, { dn })).modifyEntry,
        ),
      );
      expect(results.sort((a, b) => a.gidNumber - b.gidNumber)).toMatchObject(
        results.map((_, index) => ({ gidNumber: 8001 + index, attribute: [String(8001 + index)] })),
      );
      expect(new Set(results.map(({ version }) => version)).size).toBe(isLikeSlapd ? 12 : 1);
    });
  });

  describe('moveEntry', () => {
    test('renames, and drops the old name', async () => {
      const { moveEntry } = await gateway.data(the.MOVE, {
        dn: await person('Ann'),
        newRdn: 'cn=Lee\\, Ann',
      });
      expect(await stored(moveEntry.dn, 'cn')).toEqual(['Lee, Ann']);
      expect(await stored(`cn=Ann,${unit}`, 'cn')).toBeNull();
    });

    test(isAd ? 'refuses to keep the old name' : 'keeps the old name if asked', async () => {
      const moving = { dn: await person('Ann'), newRdn: 'cn=Anna', keepOldRdn: true };
      const { errors } = await gateway.query(the.MOVE, moving);
      expect(errors !== undefined).toBe(isAd);
      expect(await stored(`cn=Anna,${unit}`, 'cn')).toEqual(isAd ? null : ['Ann', 'Anna']);
    });

    test('takes a subtree along, spelled as it was, and reads see it at once', async () => {
      const from = await create('OrganizationalUnit', { ou: 'From' });
      const newParent = await create('OrganizationalUnit', { ou: 'to' });
      const dns = [await person('Ann', {}, from), `cn=Ann,ou=From,${newParent}`];
      const read = async () =>
        (await gateway.data('query ($dns: [DN!]!) { entries(dns: $dns) { cn } }', { dns })).entries;
      expect(await read()).toEqual([{ cn: 'Ann' }, null]);
      const { moveEntry } = await gateway.data(the.MOVE, { dn: from.toLowerCase(), newParent });
      expect(moveEntry.rdn).toMatch(/=From$/);
      expect(await read()).toEqual([null, { cn: 'Ann' }]);
      expect(await stored(dns[1]!, 'cn')).toEqual(['Ann']);
    });

    test('refuses a name that is taken', async () => {
      await person('Bo');
      expect(outcomeOf(await gateway.query(the.MOVE, { dn: await person('Ann'), newRdn: 'cn=Bo' }))).toBe(
        'ALREADY_EXISTS',
      );
    });
  });

  test('deleteEntry takes a leaf, and a tree only if asked', async () => {
    const inner = await create('OrganizationalUnit', { ou: 'inner' });
    const [ann, bo] = [await person('Ann'), await person('Bo', {}, inner)];
    expect(await gateway.data(the.DELETE, { dn: ann })).toEqual({ deleteEntry: ann });
    expect(await stored(ann, 'cn')).toBeNull();
    expect(outcomeOf(await gateway.query(the.DELETE, { dn: ann }))).toBe('NOT_FOUND');
    expect((await gateway.query(the.DELETE, { dn: unit })).errors).toMatchObject([
      { message: expect.stringContaining('recursive: true'), extensions: { code: 'CONSTRAINT_VIOLATION' } },
    ]);
    expect(await stored(bo, 'cn')).toEqual(['Bo']);
    await gateway.data(the.DELETE, { dn: unit, recursive: true });
    expect(await stored(unit, 'ou')).toBeNull();
  });

  describe('typed mutations', () => {
    test('name a person as the server expects', async () => {
      expect((await person('Ann Lee', { uid: 'ann' })).split(',')[0]).toBe(isAd ? 'CN=Ann Lee' : 'uid=ann');
    });

    test('null clears, what is left out stays, and the name may be sent back', async () => {
      const dn = await person('Ann', { title: 'Pilot', l: 'Oslo', mobile: '+1 555' });
      const input = { cn: 'Ann', title: 'Chief', l: null, manager: server.dnOf(ADA) };
      expect((await gateway.data(the.UPDATE, { dn, input })).updatePerson.title).toBe('Chief');
      expect([await stored(dn, 'l'), await stored(dn, 'mobile')]).toEqual([[], ['+1 555']]);
      expect(lower(await stored(dn, 'manager'))).toEqual(lower([server.dnOf(ADA)]));
    });

    test("write each scalar in the server's own form", async () => {
      const dn = await person('Ann');
      const time = isAd ? 'accountExpires' : 'acmeStartDate';
      const input = { [time]: '2031-04-05T11:30:00+02:00', postalAddress: '1 $ Street\nOslo' };
      const update = `mutation ($dn: DN!, $input: ${Person}Input!) { read: update${Person}(dn: $dn, input: $input) { ${time} postalAddress } }`;
      expect((await gateway.data(update, { dn, input })).read).toEqual({
        ...input,
        [time]: '2031-04-05T09:30:00.000Z',
      });
      expect(await stored(dn, time)).toEqual([isAd ? '135776214000000000' : '20310405093000Z']);
      expect(await stored(dn, 'postalAddress')).toEqual(['1 \\24 Street$Oslo']);
      if (!isAd) expect(await stored(dn, 'objectClass')).toContain('acmeEmployee');
    });

    if (!isAd) {
      test('name a required attribute that is missing', async () => {
        const { errors } = await gateway.query(creation(Person), { parent: unit, input: { cn: 'Ann' } });
        expect(errors).toMatchObject([
          {
            message: `The directory refused to write "cn=Ann,${unit}": the entry's classes require a value of sn.`,
            extensions: { code: 'CONSTRAINT_VIOLATION', attribute: 'sn', ldap: { code: 65 } },
          },
        ]);
      });

      test('add posixAccount for its attributes, or put it on an account', async () => {
        const posix = { uidNumber: 9000, gidNumber: 9000, homeDirectory: '/home/ann' };
        const classes = await stored(await person('Ann', { uid: 'ann', ...posix }), 'objectClass');
        expect(classes).toEqual(['inetOrgPerson', 'organizationalPerson', 'person', 'posixAccount', 'top']);
        const bare = await create('PosixAccount', { cn: 'Bo', uid: 'bo', ...posix });
        expect(await stored(bare, 'objectClass')).toEqual(['account', 'posixAccount', 'top']);
      });

      test('take several attributes for a name', async () => {
        await create(Person, { cn: 'A+B', sn: 'Lee', uid: 'ab' }, unit, 'cn+uid');
        expect(await stored(`cn=A\\+B+uid=ab,${unit}`, 'cn')).toEqual(['A+B']);
      });
    }

    if (isAd) {
      test.each([
        { time: 'accountExpires', never: '9223372036854775807' },
        { time: 'lockoutTime', never: '0' },
        { time: 'pwdLastSet', never: '0' },
      ])('write null to $time as "never"', async ({ time, never }) => {
        const dn = await person('Ann', { accountExpires: '2031-04-05T09:30:00Z' });
        const update = `mutation ($dn: DN!) { updateUser(dn: $dn, input: { ${time}: null }) { ${time} } }`;
        expect(await gateway.data(update, { dn })).toEqual({ updateUser: { [time]: null } });
        expect(await stored(dn, time)).toEqual([never]);
      });
    }

    test('write bytes that are no image as a photo, with a warning', async () => {
      const dn = await person('Ann');
      const warningsOf = async (bytes: Buffer) =>
        (await gateway.query(the.UPDATE, { dn, input: { jpegPhoto: bytes.toString('base64') } })).extensions
          ?.warnings;
      expect(await warningsOf(Buffer.from('ffd8ffe0', 'hex'))).toBeUndefined();
      const warnings = [{ code: 'INVALID_VALUE', message: expect.stringContaining('jpegPhoto was written') }];
      expect(await warningsOf(Buffer.from('<svg/>'))).toMatchObject(warnings);
      expect(await stored(dn, 'jpegPhoto')).toEqual(['<svg/>']);
      expect((await modify(dn, change('REPLACE', 'jpegPhoto', 'text'))).extensions).toMatchObject({
        warnings,
      });
      const input = { cn: 'Bo', sn: 'Lee', jpegPhoto: 'AAAA' };
      expect((await gateway.query(creation(Person), { parent: unit, input })).extensions).toMatchObject({
        warnings,
      });
    });

    test('never lose values through a field that shows one', async () => {
      const dn = await person('Ann', { departmentNumberValues: ['1', '2'] });
      const update = (input: object) => gateway.query(the.UPDATE, { dn, input });
      expect((await update({ departmentNumber: '1' })).errors).toMatchObject([
        {
          message: expect.stringContaining('Set departmentNumberValues'),
          extensions: { code: 'BAD_USER_INPUT' },
        },
      ]);
      expect(await stored(dn, 'departmentNumber')).toEqual(['1', '2']);
      await update({ departmentNumberValues: ['3'] });
      expect(await stored(dn, 'departmentNumber')).toEqual(['3']);
    });

    test('leave out what only the server writes', async () => {
      const { __type } = await gateway.data(`{ __type(name: "${Person}Input") { inputFields { name } } }`);
      const names = __type.inputFields.map(({ name }: { name: string }) => name);
      expect(names).toContain('mailValues');
      for (const name of ['objectGUID', 'whenChanged', 'memberOf', 'userPassword', 'unicodePwd'])
        expect(names).not.toContain(name);
    });
  });

  describe('members', () => {
    const add = (group: string, ...members: string[]) => gateway.query(the.ADD_MEMBERS, { group, members });
    const remove = (group: string, ...members: string[]) =>
      gateway.query(the.REMOVE_MEMBERS, { group, members });

    test('are added and removed idempotently, and none is lost in a race', async () => {
      const ada = server.dnOf(ADA);
      const group = await create(Group, { cn: `team${units}`, member: [ada] });
      const people = await Promise.all([...'abcdef'].map((name) => person(name)));
      const pairs = people.map((dn, index) => [dn, people.at(index - 1)!, dn.toUpperCase()]);
      const added = await Promise.all(pairs.map((pair) => add(group, ada, ...pair)));
      expect(added.map(outcomeOf)).toEqual(Array(6).fill('OK'));
      expect(lower(await stored(group, 'member'))).toEqual(lower([ada, ...people]));
      const removed = await Promise.all(pairs.map((pair) => remove(group, ...pair, `cn=gone,${unit}`)));
      expect(removed.map(outcomeOf)).toEqual(Array(6).fill('OK'));
      expect(lower(await stored(group, 'member'))).toEqual(lower([ada]));
    });

    const holds = async (dn: string, attribute: string, value: string) =>
      (await gateway.data(COMPARE, { dn, attribute, value })).compare;

    test.each(['Bo (Ext)', 'Kim, Jo', 'A\\B', 'A  B'])('may be named %s', async (cn) => {
      const group = await create(Group, { cn: `team${units}`, member: [server.dnOf(ADA)] });
      const dn = await person(cn);
      for (const [mutate, count] of [
        [add, 2],
        [add, 2],
        [remove, 1],
        [remove, 1],
      ] as const) {
        expect(outcomeOf(await mutate(group, dn))).toBe('OK');
        expect(await stored(group, 'member')).toHaveLength(count);
        expect(await holds(group, 'member', dn)).toBe(count === 2);
      }
      expect([await holds(dn, 'cn', cn), await holds(dn, 'cn', `${cn})(`)]).toEqual([true, false]);
      expect(await holds(`cn=gone,${unit}`, 'member', dn)).toBeNull();
    });

    test.each(isAd ? ['member'] : ['member', 'uniqueMember'])(
      'with awkward names come and go in %s, and the audit says who did',
      async (list) => {
        const type = list === 'member' ? Group : 'GroupOfUniqueNames';
        const group = await create(type, { cn: `team${units}`, [list]: [server.dnOf(ADA)] });
        const part = fc.string({ unit: fc.constantFrom(...` ,+"\\<>;=#*()/$'aZéß日😀`), maxLength: 4 });
        const numRuns = Math.ceil(fuzzParameters.numRuns / 20);
        const parts = fc.sample(fc.tuple(part, part), { ...fuzzParameters, numRuns });
        // The number in each name identifies it in any spelling of its DN.
        const people = await Promise.all(
          parts.map(([start, end], n) => person(`${start}n${n}n${end}`.trim())),
        );
        const numbersOf = (dns: string[]) => dns.flatMap((dn) => /n(\d+)n/.exec(dn)?.[1] ?? []).sort();
        const some = people.filter((_dn, index) => index % 2 === 0);
        const others = people.filter((dn) => !some.includes(dn));

        for (const { mutate, members, listed, added = [], removed = [] } of [
          { mutate: add, members: some, listed: some, added: some },
          { mutate: add, members: people, listed: people, added: others },
          { mutate: remove, members: others, listed: some, removed: others },
          { mutate: remove, members: people, listed: [], removed: some },
        ]) {
          expect(outcomeOf(await mutate(group, ...members))).toBe('OK');
          expect(numbersOf((await stored(group, list))!)).toEqual(numbersOf(listed));
          expect(gateway.logs.findLast(({ audit }) => audit)?.audit).toMatchObject({
            members,
            added,
            removed,
          });
          const query = 'query ($dns: [DN!]!, $group: DN!) { entries(dns: $dns) { inGroup(dn: $group) } }';
          const expected = people.map((dn) => listed.includes(dn));
          expect((await gateway.data(query, { dns: people, group })).entries).toEqual(
            expected.map((inGroup) => ({ inGroup })),
          );
          expect(await Promise.all(people.map((dn) => holds(group, list, dn)))).toEqual(expected);
        }
      },
    );

    test('are not taken for one another where a name holds a star', async () => {
      const [ann, star] = [await person('Ann'), await person('A*')];
      const group = await create(Group, { cn: `team${units}`, member: [ann] });
      expect(outcomeOf(await add(group, star))).toBe('OK');
      expect(await stored(group, 'member')).toHaveLength(2);
      expect([await remove(group, star), await remove(group, star)].map(outcomeOf)).toEqual(['OK', 'OK']);
      expect(lower(await stored(group, 'member'))).toEqual(lower([ann]));
    });

    test('must exist to be added', async () => {
      expect(outcomeOf(await add(server.dnOf(KITE_CLUB), `cn=gone,${unit}`))).toBe('NOT_FOUND');
    });

    if (!isAd) {
      test.each([
        { list: 'uniqueMember', group: KITE_CLUB, value: CHIEF },
        { list: 'memberUid', group: ON_CALL, value: 'ingrid.solberg' },
      ])('go into $list where the group has that', async ({ list, group, value }) => {
        await remove(group, CHIEF);
        const before = await stored(group, list);
        expect([await add(group, CHIEF), await add(group, CHIEF)].map(outcomeOf)).toEqual(['OK', 'OK']);
        expect(await stored(group, list)).toEqual([...before!, value].sort());
        expect([await remove(group, CHIEF), await remove(group, CHIEF)].map(outcomeOf)).toEqual(['OK', 'OK']);
        expect(await stored(group, list)).toEqual(before);
      });

      test.each([
        { how: 'with a UID', values: [`${ADA}#'0101'B`] },
        { how: 'both with and without a UID', values: [ADA, `${ADA}#'01'B`, `${ADA}#'10'B`] },
      ])('are removed though they are listed $how', async ({ values }) => {
        const dn = `cn=club,${unit}`;
        const uniqueMember = [...values, ADA_MANAGER];
        await gateway.data(the.ADD, {
          dn,
          attributes: attributes({ objectClass: 'groupOfUniqueNames', cn: 'club', uniqueMember }),
        });
        expect(outcomeOf(await remove(dn, ADA))).toBe('OK');
        expect(await stored(dn, 'uniqueMember')).toEqual([ADA_MANAGER]);
      });

      test('of a dynamic group cannot be listed', async () => {
        expect((await add(LISBON_OFFICE, CHIEF)).errors?.[0]?.message).toContain('is a dynamic group');
      });
    }

    test('cannot leave their primary group', async () => {
      const group = isAd ? `CN=Domain Users,CN=Users,${server.baseDn}` : SHELL_USERS;
      expect((await remove(group, server.dnOf(ADA))).errors?.[0]?.message).toContain(
        'has it as primary group',
      );
      if (isAd) expect(outcomeOf(await add(group, server.dnOf(ADA), server.dnOf(CHIEF)))).toBe('OK');
    });

    if (isLikeSlapd) {
      test('cannot all be removed from a groupOfNames', async () => {
        const group = await create(Group, { cn: 'solo', member: [ADA] });
        expect((await remove(group, ADA)).errors).toMatchObject([
          {
            message: expect.stringContaining('Add another member first'),
            extensions: { code: 'CONSTRAINT_VIOLATION' },
          },
        ]);
      });
    }
  });

  describe('changePassword', () => {
    const binds = (dn: string, password: string) => server.binds(dn, password);

    test('generates one, checks the old one, and says why it refuses a new one', async () => {
      const dn = await person('Ann');
      const old = (await gateway.data(the.PASSWORD_CHANGE, { dn })).changePassword.generatedPassword;
      if (isAd) await modify(dn, change('REPLACE', 'userAccountControl', '512'));
      expect(await binds(dn, old)).toBe(true);

      const attempt = (variables: object) => gateway.query(the.PASSWORD_CHANGE, { dn, ...variables });
      expect((await attempt({ old: 'not-it', new: 'Nöw "quoted" 77' })).errors).toMatchObject([
        {
          message: 'oldPassword is wrong, so the password was not changed.',
          extensions: { code: 'BAD_USER_INPUT' },
        },
      ]);
      // LDIF has no password policy.
      if (vendor !== 'memory') {
        expect((await attempt({ old, new: 'xY1-' })).errors).toMatchObject([
          {
            message: expect.stringContaining('it is too short'),
            extensions: { code: 'CONSTRAINT_VIOLATION' },
          },
        ]);
      }
      expect(await attempt({ old, new: 'Nöw "quoted" 77' })).toEqual({
        data: { changePassword: { generatedPassword: null } },
      });
      expect([await binds(dn, 'Nöw "quoted" 77'), await binds(dn, 'not-it')]).toEqual([true, false]);
      expect(JSON.stringify(gateway.logs)).not.toMatch(/quoted|not-it|xY1-/);
    });

    test.each([
      { what: 'is not supplied', selection: '__typename', password: undefined },
      { what: 'is null', selection: '__typename', password: null },
      {
        what: 'is missing and the result skipped',
        selection: 'generatedPassword @skip(if: true)',
        password: undefined,
      },
    ])('generates none that nobody would learn, when the variable $what', async ({ selection, password }) => {
      const dn = await person('Ann');
      const old = (await gateway.data(the.PASSWORD_CHANGE, { dn })).changePassword.generatedPassword;
      if (isAd) await modify(dn, change('REPLACE', 'userAccountControl', '512'));
      const mutation = `mutation ($dn: DN, $old: String, $password: String) {
        changePassword(dn: $dn, oldPassword: $old, newPassword: $password) { ${selection} } }`;
      expect(outcomeOf(await gateway.query(mutation, { dn, old, password }))).toBe('BAD_USER_INPUT');
      expect(await binds(dn, old)).toBe(true);
    });

    test('generates one if the argument is left out, selected or not', async () => {
      const mutation = 'mutation ($dn: DN) { changePassword(dn: $dn) { __typename } }';
      expect(outcomeOf(await gateway.query(mutation, { dn: await person('Ann') }))).toBe('OK');
    });

    test('leaves a disabled account disabled, in a race too', async () => {
      const dn = await person('Ann');
      const [name, disabled, ...enabled] = {
        openldap: ['pwdAccountLockedTime', '000001010000Z'],
        memory: ['pwdAccountLockedTime', '000001010000Z'],
        389: ['nsAccountLock', 'true'],
        activeDirectory: ['userAccountControl', '514', '512'],
      }[vendor] as [string, string];
      await gateway.data(the.PASSWORD_CHANGE, { dn });
      await modify(dn, change('REPLACE', name, disabled));
      await Promise.all([1, 2, 3].map(() => gateway.data(the.PASSWORD_CHANGE, { dn })));
      await gateway.data(the.PASSWORD_CHANGE, { dn, new: 'Still-off-77' });
      expect([await stored(dn, name), await binds(dn, 'Still-off-77')]).toEqual([[disabled], false]);
      await modify(dn, change('REPLACE', name, ...enabled));
      expect(await binds(dn, 'Still-off-77')).toBe(true);
    });
  });

  describe('ifVersion', () => {
    const versionOf = async (dn: string) =>
      (await gateway.data('query ($dn: DN!) { entry(dn: $dn) { version } }', { dn })).entry.version;

    if (isLikeSlapd) {
      test('lets exactly one of those who hold a version win', async () => {
        const dn = await person('Ann');
        const ifVersion = await versionOf(dn);
        const responses = await Promise.all(
          [...'abcdefgh'].map((title) => gateway.query(the.UPDATE, { dn, input: { title }, ifVersion })),
        );
        expect(responses.map(outcomeOf).sort()).toEqual([...Array(7).fill('CONFLICT'), 'OK']);
        const winner = responses.find(({ errors }) => !errors)!.data.updatePerson;
        expect([await stored(dn, 'title'), await stored(dn, 'entryCSN')]).toEqual([
          [winner.title],
          [winner.version],
        ]);

        expect(outcomeOf(await gateway.query(the.MOVE, { dn, newRdn: 'cn=Bo', ifVersion }))).toBe('CONFLICT');
        expect(outcomeOf(await gateway.query(the.DELETE, { dn: unit, recursive: true, ifVersion }))).toBe(
          'CONFLICT',
        );
        await gateway.data(the.MOVE, { dn, newRdn: 'cn=Bo', ifVersion: winner.version });
        await gateway.data(the.DELETE, { dn: unit, recursive: true, ifVersion: await versionOf(unit) });
        expect(await stored(unit, 'ou')).toBeNull();
      });
    } else {
      test('is refused where the server cannot check it', async () => {
        const dn = await person('Ann');
        expect(await versionOf(dn)).toBeNull();
        expect(
          outcomeOf(await gateway.query(the.UPDATE, { dn, input: { title: 'a' }, ifVersion: '1' })),
        ).toBe('BAD_USER_INPUT');
        expect(await stored(dn, 'title')).toEqual([]);
      });
    }
  });

  test('awkward names and values come back as they went in', async () => {
    const awkward = fc.constantFrom(...' ,+"\\<>;=#*()/$aZéß日😀');
    const text = fc
      .string({ unit: awkward, minLength: 1, maxLength: 8 })
      .filter((each) => each.trim() !== '');
    // Servers differ on whether spaces around a name, or two in a row, are part of it.
    const name = text.map((each) => each.trim().replace(/ +/g, ' '));
    const cases = fc.tuple(name, name, text, fc.uint8Array({ minLength: 1, maxLength: 300 }));
    const samples = fc.sample(cases, { ...fuzzParameters, numRuns: Math.ceil(fuzzParameters.numRuns / 12) });
    for (const [index, [first, second, value, bytes]] of samples.entries()) {
      const [cn, title, jpegPhoto] = [`${first}${index}`, ` ${value}`, Buffer.from(bytes).toString('base64')];
      const dn = await person(cn, { title, jpegPhoto });
      expect([await stored(dn, 'cn'), await stored(dn, 'title')]).toEqual([[cn], [title]]);
      expect(await server.storedBytes(dn, 'jpegPhoto')).toEqual([Buffer.from(bytes)]);

      const newName = `${index}-${second}`;
      const newRdn = `cn=${Buffer.from(newName).toString('hex').replace(/../g, '\\$&')}`;
      const moved = (await gateway.data(the.MOVE, { dn, newRdn })).moveEntry.dn;
      const { person: read } = await gateway.data(
        'query ($moved: DN) { person(dn: $moved) { cn title jpegPhoto path { value } } }',
        { moved },
      );
      expect({ ...read, path: read.path[0] }).toEqual({
        cn: newName,
        title,
        jpegPhoto,
        path: [{ value: newName }],
      });
      await gateway.data(the.DELETE, { dn: moved });
    }
  });

  test('a name may begin with a space or a number sign', async () => {
    for (const cn of [' Ann', '#Bo']) expect(await stored(await person(cn), 'cn')).toContain(cn);
  });
}
