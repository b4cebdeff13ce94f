/**
 * GLAuth prints each filter without escapes and parses the text again (`DecompileFilter` and `CompileFilter`
 * in its LDAP library), so a star or a parenthesis in a value becomes syntax. The scripted server does that too.
 */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import { Entry } from '../../src/ldap/entry.js';
import { matcher } from '../../src/ldap/matching.js';
import { parseFilter } from '../../src/ldap/parse-filter.js';
import { Subschema } from '../../src/ldap/subschema.js';
import { type FakeLdap, startFakeLdap } from '../servers/fake-ldap.js';
import { basicHeader } from '../support/basic-auth.js';
import { closing } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';

const B = 'dc=glauth,dc=test';
const ADMINS = `cn=admins,${B}`;
const person = (uid: string) => ({
  dn: `cn=${uid},${B}`,
  attributes: { objectClass: ['posixAccount'], cn: [uid], uid: [uid], mail: [`${uid}@glauth.test`] },
});
const ENTRIES: { dn: string; attributes: Record<string, string[]> }[] = [
  { dn: B, attributes: { objectClass: ['domain'] } },
  ...['ada', 'bo', 'bob', 'bonnie', 'bo*', 'ki*'].map(person),
  { dn: ADMINS, attributes: { objectClass: ['posixGroup'], cn: ['admins'], memberUid: ['bob', 'kim'] } },
];

let fake: FakeLdap;
beforeAll(async () => {
  const subschema = new Subschema(standardDefinitions('standard'));
  fake = await startFakeLdap();
  fake.script = ({ base, scope, filter, sizeLimit }) => {
    if (base === '') return { entries: [{ dn: '', attributes: { namingContexts: [B] } }] };
    const text = filter.replace(/\\(28|29|2a)/gi, (_all, hex) => String.fromCharCode(parseInt(hex, 16)));
    const matches = matcher(parseFilter(text), subschema);
    const entries = ENTRIES.filter(({ dn, attributes }) => {
      const values = Object.entries(attributes).map(([name, values]) => ({ name, values }));
      const entry = Entry.of(
        subschema.dn(dn),
        values.map((each) => [each.name.toLowerCase(), each]),
      );
      return entry.dn.isWithin(subschema.dn(base), scope === 0 ? 'base' : 'sub') && matches(entry);
    });
    return sizeLimit > 0 && entries.length > sizeLimit
      ? { entries: entries.slice(0, sizeLimit), code: 4 }
      : { entries };
  };
});
afterAll(() => fake.close());

function serve(login = {}) {
  const header = { name: 'x-user', trustedProxies: '127.0.0.1' };
  const auth = { anonymous: true, login, header, roles: { admin: { inGroup: ADMINS } } };
  return closing(startGateway({ ldap: { url: fake.url, baseDn: B }, cache: { watch: 'off' }, auth }));
}

test.each([
  { by: 'look-up', login: {} },
  {
    by: 'userFilter',
    login: { userFilter: '(&(objectClass=posixAccount)(|(uid=${username})(mail=${username})))' },
  },
])('a name with filter syntax finds nobody else by $by', async ({ login }) => {
  const client = await serve(login);
  const me = (headers: Record<string, string>) => client.query('{ me { dn } }', {}, headers);
  for (const name of ['ad*', '*da', '*', 'ad*@glauth.test', 'x@y)(uid=ada']) {
    expect((await me({ 'x-user': name })).data, name).toEqual({ me: { dn: null } });
    // The scripted server accepts every password.
    expect((await me(basicHeader(name))).errors?.[0]?.extensions.code, name).toBe('UNAUTHENTICATED');
  }
  for (const name of ['ada', 'bo*']) {
    expect((await me({ 'x-user': name })).data).toEqual({ me: { dn: `cn=${name},${B}` } });
  }
});

test('a star in a username gives no role of those whom it would match', async () => {
  const client = await serve();
  const rolesOf = async (name: string) =>
    (await client.query('{ me { roles } }', {}, { 'x-user': name })).data.me.roles;
  expect([await rolesOf('bob'), await rolesOf('ki*')]).toEqual([['admin'], []]);
});

test('look-ups and conditions take a star literally', async () => {
  const client = await serve();
  const run = (query: string) => client.data(`{ found: ${query} }`).then(({ found }) => found);
  expect(await run('person(uid: "ad*") { uid }')).toBeNull();
  expect(await run('person(mail: "*a@glauth.test") { uid }')).toBeNull();
  expect(await run('group(cn: "adm*") { cn }')).toBeNull();
  expect(await run('peopleBy(attribute: "uid", values: ["*a", "bo*", "bob"]) { uid }')).toEqual([
    null,
    { uid: 'bo*' },
    { uid: 'bob' },
  ]);
  expect(await run('people(where: { uid: { eq: "BO*" } }) { nodes { uid } }')).toEqual({
    nodes: [{ uid: 'bo*' }],
  });
  expect(await run('people(where: { not: { uid: { eq: "bo*" } } }) { totalCount }')).toEqual({
    totalCount: 5,
  });
});
