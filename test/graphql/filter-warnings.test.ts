import { afterAll, expect, test } from 'vitest';
import { startFakeLdap } from '../servers/fake-ldap.js';
import { runCli } from '../support/cli.js';
import { startGateway } from '../support/gateway.js';
import { ADA } from '../support/sample.js';

const fake = await startFakeLdap();
const [sample, activeDirectory] = await Promise.all([
  startGateway(),
  startGateway({ ldap: { url: fake.url }, cache: { watch: 'off' } }),
]);
afterAll(async () => {
  await Promise.all([sample.close(), activeDirectory.close()]);
  await fake.close();
});

const SEARCH = 'query ($filter: String) { search(filter: $filter) { totalCount } }';

test.each([
  ['(uidNumber=abc)', 'uidNumber takes a whole number, as in (uidNumber=1000).'],
  ['(gidNumber>=0x10)', 'gidNumber takes a whole number, as in (gidNumber>=1000).'],
  [
    '(modifyTimestamp>=2024-03-01T10:00:00+01:00)',
    'modifyTimestamp takes a Generalized Time, as in (modifyTimestamp>=20240301090000Z).',
  ],
  [
    '(createTimestamp<=2024-03-01)',
    'createTimestamp takes a Generalized Time, as in (createTimestamp<=20240301000000Z).',
  ],
  [
    '(createTimestamp<=20240301)',
    'createTimestamp takes a Generalized Time, as in (createTimestamp<=20240301000000Z).',
  ],
  [
    '(manager=ada.okafor)',
    'manager takes a whole DN, as in (manager=cn=Ann Lee,ou=people,dc=example,dc=com).',
  ],
  ['(mail=zoë@example.com)', 'mail takes only ASCII.'],
  ['(mail=zoë*)', 'mail takes only ASCII.'],
  ['(entryUUID=42)', 'entryUUID takes a UUID, as in (entryUUID=597ae2f6-16a6-1027-98f4-d28b5365dc14).'],
  ['(sn=)', 'sn takes no empty value. (!(sn=*)) finds the entries without one.'],
  ['(member=*ada*)', 'the schema gives member no substring rule. Give a whole value.'],
])('%s finds nothing, and the warning shows the right form', async (filter, reason) => {
  expect(await sample.query(SEARCH, { filter })).toEqual({
    data: { search: { totalCount: 0 } },
    extensions: {
      warnings: [{ code: 'INVALID_VALUE', message: `filter: "${filter}" may match nothing, as ${reason}` }],
    },
  });
});

test.each([
  ['(whenChanged>=2024-03-01)', '(whenChanged>=20240301000000.0Z)'],
  ['(pwdLastSet<=2024-03-01)', '(pwdLastSet<=133537248000000000)'],
  ['(userAccountControl:1.2.840.113556.1.4.803:=disabled)', 'a whole number'],
  ['(isCriticalSystemObject=true)', '(isCriticalSystemObject=TRUE)'],
  ['(objectGUID=42)', 'the bytes of a GUID'],
  ['(tokenGroups=*)', 'computes tokenGroups on request'],
])('on Active Directory, the warning for %s has %s', async (filter, advice) => {
  expect((await activeDirectory.query(SEARCH, { filter })).extensions).toEqual({
    warnings: [{ code: 'INVALID_VALUE', message: expect.stringContaining(advice) }],
  });
});

test.each([
  {
    on: sample,
    filter: `(|(uidNumber>=-1)(modifyTimestamp>=2024030110.5+01)(manager=${ADA})(cn~=Zoë)(mail=a*))`,
  },
  {
    on: activeDirectory,
    filter: '(|(objectCategory=person)(pwdLastSet=0)(objectSid=S-1-5-32-544)(member=<SID=S-1-1-0>))',
  },
])('$filter gets no warning', async ({ on, filter }) => {
  expect(await on.query(SEARCH, { filter })).toEqual({ data: expect.anything() });
});

test('a bad term among good ones is reported once in each response, in any list', async () => {
  const query = '{ groups { nodes { people(filter: "(|(sn=Okafor)(!(uidNumber=abc)))") { totalCount } } } }';
  for (const { extensions } of [await sample.query(query), await sample.query(query)])
    expect(extensions?.warnings).toMatchObject([{ message: expect.stringContaining('"(uidNumber=abc)"') }]);
});

test('export prints the warning, and succeeds', async () => {
  expect(await runCli(['export', '--format', 'jsonl', '--filter', '(uidNumber=abc)'])).toEqual({
    code: 0,
    stdout: '',
    stderr: expect.stringContaining('uidNumber takes a whole number, as in (uidNumber=1000).'),
  });
});
