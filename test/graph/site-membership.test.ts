import { expect, test, vi } from 'vitest';
import { createGateway, type Settings } from '../../src/index.js';
import { closing } from '../support/cleanup.js';
import { at, group, person, record, ROOT } from './support.js';

async function open(ldif: string, settings: Settings = {}) {
  const gateway = await closing(
    createGateway({ ldif: [{ text: ldif }], log: { level: 'silent' }, ...settings }),
  );
  return async (query: string, username?: string) => {
    const { data, errors } = await gateway.execute(query, { as: username ? { username } : 'service' });
    return errors ? errors[0]!.extensions.code : JSON.parse(JSON.stringify(data));
  };
}

const LDIF = [
  ROOT,
  ...['pia', 'bo', 'cy'].map((uid) => person(uid)),
  record('cn=warden', { objectClass: 'organizationalRole', roleOccupant: at('uid=pia') }),
  group('admins', ['cn=warden']),
].join('');
const SETTINGS = {
  writes: true,
  schema: { memberAttributes: ['roleOccupant'], memberOfAttributes: ['seeAlso'] },
  auth: {
    roles: { admin: { inGroup: at('cn=admins'), nested: true } },
    rules: [
      { to: 'authenticated', can: 'read', except: ['description'] },
      { to: 'self', can: ['read', 'write'] },
      { to: 'admin', can: ['read', 'write'], attributes: ['seeAlso', 'roleOccupant'] },
    ],
  },
} satisfies Settings;
const join = (uid: string) =>
  `mutation { modifyEntry(dn: "${at(`uid=${uid}`)}", changes: [{ operation: ADD, name: "seeAlso", values: ["${at('cn=admins')}"] }]) { dn } }`;
const change = (mutation: string, cn: string, uid: string) =>
  `mutation { ${mutation}(group: "${at(`cn=${cn}`)}", members: ["${at(`uid=${uid}`)}"]) { cn } }`;

test("roles and cached answers follow a site's own attributes as they change", async () => {
  const run = await open(LDIF, SETTINGS);
  const state = async () => ({
    admins: (
      await run('{ group(cn: "admins") { people(nested: true, orderBy: { field: cn }) { nodes { cn } } } }')
    ).group.people.nodes.map(({ cn }: { cn: string }) => cn),
    roles: await Promise.all(
      ['bo', 'cy', 'pia'].map(async (uid) => (await run('{ me { roles } }', uid)).me.roles.join()),
    ),
  });
  expect(await state()).toEqual({ admins: ['pia'], roles: ['', '', 'admin'] });
  await run(join('bo'), 'pia');
  await run(change('addMembers', 'warden', 'cy'), 'bo');
  await run(change('removeMembers', 'warden', 'pia'), 'cy');
  expect(await state()).toEqual({ admins: ['bo', 'cy'], roles: ['admin', 'admin', ''] });
  expect(await run(change('removeMembers', 'admins', 'bo'))).toBe('CONSTRAINT_VIOLATION');
});

test('an attribute in memberOfAttributes is written only under a rule that names it', async () => {
  const run = await open(LDIF, SETTINGS);
  expect(await run(join('bo'), 'bo')).toBe('FORBIDDEN');
  expect(
    await run(`mutation { updatePerson(dn: "${at('uid=bo')}", input: { title: "Cook" }) { title } }`, 'bo'),
  ).toEqual({
    updatePerson: { title: 'Cook' },
  });
});

test('deleting an entry needs no rule that names the memberOfAttributes', async () => {
  const run = await open(LDIF, {
    ...SETTINGS,
    auth: { rules: [{ to: 'authenticated', can: ['read', 'write'] }] },
  });
  expect(await run(join('cy'), 'bo')).toBe('FORBIDDEN');
  expect(await run(`mutation { deleteEntry(dn: "${at('uid=cy')}") }`, 'bo')).toHaveProperty('deleteEntry');
  expect(await run('{ person(username: "cy") { dn } }')).toEqual({ person: null });
});

test('the audit line lists the members changed through memberAttributes', async () => {
  const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const gateway = await closing(createGateway({ ...SETTINGS, ldif: [{ text: LDIF }] }, { logger }));
  await gateway.execute(change('addMembers', 'warden', 'cy'), { as: 'service' });
  expect(logger.info.mock.calls.flat().flatMap((fields) => fields?.audit ?? [])).toMatchObject([
    { members: [at('uid=cy')], added: [at('uid=cy')], removed: [], result: 'OK' },
  ]);
});

test('without the settings, a role is no group', async () => {
  expect(await (await open(LDIF))('{ group(cn: "warden") { cn } }')).toEqual({ group: null });
});

test.each([
  [
    { memberAttributes: ['description'] },
    'schema.memberAttributes names "description", which does not hold DNs.',
  ],
  [{ memberOfAttributes: ['member'] }, 'which is a built-in member list.'],
  [{ memberAttributes: ['owner'], memberOfAttributes: ['owner'] }, 'is in schema.memberAttributes too.'],
  [{ memberAttributes: ['roleOccupent'] }, 'roleOccupant'],
])('%j stops start-up', async (schema, message) => {
  await expect(open(LDIF, { schema })).rejects.toThrow(message);
});

test('a foreign security principal stands for the entry with its SID, if that is visible', async () => {
  const sid = (rid: number) => `S-1-5-21-7-8-9-${rid}`;
  const placeholder = (rid: number) => `cn=${sid(rid)},cn=ForeignSecurityPrincipals`;
  const ldif = [
    ROOT,
    record('cn=ForeignSecurityPrincipals', { objectClass: 'container' }),
    ...[1101, 1102].map((rid) =>
      record(placeholder(rid), { objectClass: 'foreignSecurityPrincipal', objectSid: sid(rid) }),
    ),
    record('cn=Ife', { objectClass: ['person', 'user'], sAMAccountName: 'ife', objectSid: sid(1101) }),
    record('cn=guests', { objectClass: 'group', member: [1101, 1102].map((rid) => at(placeholder(rid))) }),
  ].join('');
  const query = `{ group(cn: "guests") { members { nodes { cn } } }
    inGuests: search(where: { memberOf: { where: { cn: { eq: "guests" } } } }) { nodes { cn } }
    inNone: search(where: { objectClass: { eq: "foreignSecurityPrincipal" }, not: { memberOf: { where: {} } } }) { totalCount }
    person(username: "ife") { membershipPaths(group: "${at('cn=guests')}") { steps { via } } } }`;
  const answer = (first: string) => {
    const members = { nodes: [{ cn: first }, { cn: sid(1102) }] };
    return { group: { members }, inGuests: members };
  };
  expect(await (await open(ldif))(query)).toEqual({
    ...answer('Ife'),
    inNone: { totalCount: 1 },
    person: { membershipPaths: [{ steps: [{ via: ['member'] }] }] },
  });
  expect(await (await open(ldif, { hide: { under: at('cn=Ife') } }))(query)).toEqual({
    ...answer(sid(1101)),
    inNone: { totalCount: 0 },
    person: null,
  });
  const run = await open(ldif, { writes: true });
  expect(
    await run(
      `mutation { removeMembers(group: "${at('cn=guests')}", members: ["${at('cn=Ife')}"]) { members { nodes { cn } } } }`,
    ),
  ).toEqual({ removeMembers: { members: { nodes: [{ cn: sid(1102) }] } } });
});
