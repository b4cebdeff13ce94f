import { describe, expect, test } from 'vitest';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { ADA, BASE, CHIEF, SAMPLE_LDIF } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { inFile, SOURCES } from './sources.js';
import { at, cns, costOf, firstError, group, person, record, ROOT, times, unit } from './support.js';

describe.each(SOURCES)('$source', ({ hold }) => {
  test('links keep their order, and leave out what dangles, lies outside or is of another type', async () => {
    const ldif = [
      ROOT,
      person('a', {
        manager: at('cn=team'),
        seeAlso: [at('uid=c'), at('uid=gone'), 'cn=x,o=elsewhere', at('UID=B')],
      }),
      person('b', { manager: at('uid=c') }),
      person('c', { manager: at('uid=d') }),
      person('d', { manager: at('uid=b') }),
      group('team', ['uid=d', 'uid=gone', 'uid=a']),
    ];
    const gateway = await serve((await closing(hold(ldif.join('')))).settings);
    const { data, extensions } = await gateway.query(`{
      a: person(uid: "a") { manager { cn } links(attribute: "seeAlso") { cn } }
      b: person(uid: "b") { managers { cn } reports(nested: true) { nodes { cn } } linkedFrom(attribute: "seeAlso") { nodes { cn } } }
      group(cn: "team") { member { cn } memberValues } }`);
    expect(data.a).toEqual({ manager: null, links: [{ cn: 'c' }, { cn: 'b' }] });
    expect(extensions.warnings).toMatchObject([{ code: 'UNEXPECTED_TYPE', dn: at('uid=a') }]);
    expect([data.b.managers, data.b.reports.nodes, data.b.linkedFrom.nodes].map(cns)).toEqual([
      ['c', 'd'],
      ['d', 'c'],
      ['a'],
    ]);
    expect(data.group).toEqual({
      member: [{ cn: 'd' }, { cn: 'a' }],
      memberValues: ['uid=d', 'uid=gone', 'uid=a'].map(at),
    });
  });

  test('the tree ends at the base DN', async () => {
    const ldif =
      ROOT + unit('ou=a') + unit('ou=b,ou=a') + record('cn=leaf,ou=b,ou=a', { objectClass: 'device' });
    const gateway = await serve((await closing(hold(ldif))).settings);
    expect(
      await gateway.data(`{ leaf: entry(dn: "${at('cn=leaf,ou=b,ou=a')}") { ancestors { rdn } }
        root: entry(dn: "${BASE}") { parent { dn } ancestors { dn } children { nodes { rdn } } } }`),
    ).toEqual({
      leaf: { ancestors: [{ rdn: 'ou=b' }, { rdn: 'ou=a' }, { rdn: 'dc=example' }] },
      root: { parent: null, ancestors: [], children: { nodes: [{ rdn: 'ou=a' }] } },
    });
  });
});

test.each(['LDIF', 'slapd'])('schema.links leads both ways, by DN and by value, on %s', async (source) => {
  const links = {
    acmeSponsor: { to: 'Person', reverse: 'sponsored' },
    acmeMentorUid: { to: 'Person', by: 'uid', reverse: 'mentees' },
  };
  const ldap =
    source === 'slapd' ? (await closing(startSlapd({ ldif: SAMPLE_LDIF }))).ldapSettings : undefined;
  const gateway = await serve({ ldap, schema: { links } });
  expect(
    await gateway.data(`{
      inetOrgPerson(dn: "${ADA}") { acmeMentorUidValues acmeMentorUid { username mentees { cn } linkedFrom(attribute: "acmeMentorUid") { totalCount } }
        manager { sponsored { cn ... on InetOrgPerson { acmeSponsor { username } } } } } }`),
  ).toEqual({
    inetOrgPerson: {
      acmeMentorUidValues: ['yuki.tanaka'],
      acmeMentorUid: {
        username: 'yuki.tanaka',
        mentees: [{ cn: 'Ada Okafor' }],
        linkedFrom: { totalCount: 1 },
      },
      manager: { sponsored: [{ cn: 'Lee, Ann', acmeSponsor: { username: 'mateo.ibanez' } }] },
    },
  });
});

test.each([
  { field: 'manager { cn } parent { dn } ancestors { dn }', max: 4 },
  { field: 'managers { cn }', max: 5 },
  { field: 'reports { nodes { cn } }', max: 2 },
  { field: 'linkedFrom(attribute: "owner") { nodes { cn } }', max: 2 },
])('$field is batched over 100 people', async ({ field, max }) => {
  const gateway = await serve({
    ldap: (await closing(startSlapd())).ldapSettings,
    cache: { enabled: false },
  });
  expect((await costOf(gateway, `{ people { nodes { ${field} } } }`)).searches).toBeLessThanOrEqual(max);
});

test('a chain may be longer than the stack is deep', async () => {
  const chain = times(12_000, (n) => person(`u${n}`, { manager: at(`uid=u${n + 1}`) }));
  const gateway = await serve((await closing(inFile(ROOT + chain.join('')))).settings);
  for (const cache of ['cold', 'warm']) {
    expect(
      (await gateway.data('{ person(uid: "u0") { managers { cn } } }')).person.managers,
      cache,
    ).toHaveLength(11_999);
  }
});

test.each([
  { attribute: 'sn', says: 'does not hold DNs' },
  { attribute: 'manger', says: '"manager"' },
])('linkedFrom($attribute) is bad input', async ({ attribute, says }) => {
  expect(
    await firstError(
      await serve(),
      `{ entry(dn: "${CHIEF}") { linkedFrom(attribute: "${attribute}") { totalCount } } }`,
    ),
  ).toMatchObject({
    code: 'BAD_USER_INPUT',
    message: expect.stringContaining(says),
  });
});
