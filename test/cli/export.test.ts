import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { csvRecord } from '../../src/cli/export/csv.js';
import { FAKE_BASE, startFakeLdap } from '../servers/fake-ldap.js';
import { startProxy } from '../servers/proxy.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing, scratchFolder } from '../support/cleanup.js';
import { CLI, type CliResult, runCli, spawnCommand } from '../support/cli.js';
import { startGateway } from '../support/gateway.js';
import * as sample from '../support/sample.js';
import { envOf, jsonLines } from './support.js';

const { ADA, ALL_STAFF, BASE, CONTRACTORS, DEVICE, DISABLED, ENGINEERING, PRODUCT, groupDn, personDn } =
  sample;
const folder = scratchFolder();
const ODD = groupDn('odd');
const extraLdif = `dn: ${ODD}
objectClass: groupOfNames
objectClass: extensibleObject
cn: odd
description: =1+1
description: say "hi", twice
member: ${ADA}
member: ${ODD}
member: ${DISABLED[0]}
member: ${personDn('gone')}
member: cn=x,dc=other
memberUid: ada.okafor
memberUid: aurora.dormer
memberUid: nobody
`;

let slapd: Slapd;
beforeAll(async () => {
  slapd = await startSlapd({ extraLdif });
  // The new parent is younger than its children, so the server sends it after them.
  await slapd.modify(`dn: ou=late,${BASE}\nobjectClass: organizationalUnit\nou: late

dn: ou=devices,${BASE}\nchangetype: modrdn\nnewrdn: ou=devices\ndeleteoldrdn: 1\nnewsuperior: ou=late,${BASE}\n`);
});
afterAll(() => slapd.close());

const run = (args: string[], env = {}, server = slapd): Promise<CliResult> =>
  runCli(['export', ...args], { env: { ...envOf(server), ...env } });
const dnsIn = (ldif: string): string[] => ldif.replaceAll('\n ', '').match(/^dn:.*/gm) ?? [];

describe('entries', () => {
  test('as LDIF load into an empty server, which then holds the same, less the passwords', async () => {
    const { stdout, code, stderr } = await run([]);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain('userCertificate;binary::');
    const empty = await closing(startSlapd({ ldif: '' }));
    await empty.modify(stdout);
    const contents = async (server: Slapd): Promise<string[]> =>
      (await server.ldapsearch([]))
        .replaceAll('\\2C', '\\,')
        .split('\n\n')
        .map((record) => record.split('\n').sort().join('\n'))
        .sort();
    const withoutPassword = (record: string): string =>
      record.replace(/\n(userPassword:.*|objectClass: simpleSecurityObject)/g, '');
    expect(await contents(empty)).toEqual((await contents(slapd)).map(withoutPassword).sort());
  });

  test("as JSONL have the API's value forms, from files too", async () => {
    const attributes = 'cn,acmeAirworthy,acmeCeilingMetres,acmeLastFlight';
    const { stdout } = await runCli([
      'export',
      '--format',
      'jsonl',
      '--filter',
      '(cn=albatross)',
      '--attributes',
      attributes,
    ]);
    expect(jsonLines(stdout)).toEqual([
      {
        dn: DEVICE,
        cn: ['albatross'],
        acmeAirworthy: true,
        acmeCeilingMetres: 12950,
        acmeLastFlight: '2025-12-15T02:19:58.000Z',
      },
    ]);
  });

  test('as CSV have the columns that are named, or else those that the entries have', async () => {
    const named = await run([
      '--format',
      'csv',
      '--filter',
      '(cn=odd)',
      '--attributes',
      'description,mail,commonName',
    ]);
    expect(named.stdout).toBe(`dn,description,mail,cn\r\n"${ODD}","'=1+1\nsay ""hi"", twice",,odd\r\n`);
    const held = await run(['--format', 'csv', '--filter', '(cn=odd)']);
    expect(held.stdout.split('\r\n')[0]).toBe('dn,objectClass,cn,description,member,memberUid');
  });

  test.each(['=1', '+1', '-1', '@a', '\t=1', '\r=1'])('the cell %j stays text', (cell) => {
    expect(csvRecord([cell])).toMatch(/^"?'/);
  });

  test('leave out what is hidden, and what was read only for the hide rules', async () => {
    const env = {
      DIRGRAPH_HIDE_ATTRIBUTES: 'mobile',
      DIRGRAPH_HIDE_UNDER: CONTRACTORS,
      DIRGRAPH_HIDE_DISABLED: 'true',
    };
    const { stdout } = await run(['--format', 'jsonl'], { ...env, DIRGRAPH_HIDE_FILTER: '(ou=late)' });
    const dns = jsonLines(stdout).map(({ dn }) => dn);
    expect(dns).toContain(ADA);
    expect(
      dns.filter((dn) => dn.endsWith(CONTRACTORS) || dn === DISABLED[0] || dn.startsWith('ou=late')),
    ).toEqual([]);
    expect(stdout).not.toMatch(/"(mobile|userPassword|pwdAccountLockedTime)"/);
    const ldif = await run(['--attributes', 'ou'], { DIRGRAPH_HIDE_FILTER: '(ou=late)' });
    expect(dnsIn(ldif.stdout)).not.toContain(`dn: ou=late,${BASE}`);
  });

  test.each([
    { args: ['--attributes', 'userPassword'], says: 'never served' },
    { args: ['--attributes', 'mial'], says: 'Did you mean' },
    { args: ['--filter', '(userPassword=a)'], says: 'never served or matched' },
    { args: ['--filter', '(cn=a'], says: '--filter: ' },
    { args: ['--nested'], says: '--nested goes with --memberships' },
    { args: ['--memberships', '--format', 'ldif'], says: 'csv or jsonl' },
  ])('$args is a usage error', async ({ args, says }) => {
    expect(await runCli(['export', ...args])).toEqual({
      code: 2,
      stdout: '',
      stderr: expect.stringContaining(says),
    });
  });
});

test('ranged attributes come whole, and an empty page is not the end', async () => {
  const member = Array.from({ length: 4000 }, (_, n) => `CN=U${n},${FAKE_BASE}`);
  const fake = await closing(startFakeLdap([{ dn: `CN=All,${FAKE_BASE}`, attributes: { member } }]));
  fake.script = ({ page }) => (page?.cookie === '' ? { cookie: '0' } : undefined);
  const args = ['--ldap-url', fake.url, '--format', 'jsonl', '--attributes', 'member'];
  expect(jsonLines((await runCli(['export', ...args])).stdout)).toEqual([
    { dn: `CN=All,${FAKE_BASE}`, member },
  ]);
});

describe('an incomplete export is reported as one', () => {
  test('at a size limit, unless it may split', async () => {
    const limited = await closing(startSlapd({ sizeLimit: '100' }));
    expect(await run([], {}, limited)).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/incomplete.*size limit/),
    });
    const { code, stdout } = await run([], { DIRGRAPH_LDAP_OVER_SIZE_LIMIT: 'split' }, limited);
    expect(code).toBe(0);
    expect(dnsIn(stdout)).toHaveLength(dnsIn(sample.SAMPLE_LDIF).length);
    expect(new Set(dnsIn(stdout)).size).toBe(dnsIn(stdout).length);
    expect(stdout).not.toContain('entryUUID');
  });

  test.each(['size.pr=50', 'size.prtotal=disabled'])('where paging is held to %s', async (limit) => {
    const server = await closing(
      startSlapd({ sizeLimit: `size.soft=unlimited size.hard=unlimited ${limit}` }),
    );
    expect(dnsIn((await run([], {}, server)).stdout)).toHaveLength(dnsIn(sample.SAMPLE_LDIF).length);
  });

  test('when the connection is lost while it waits for a slow reader', async () => {
    const room = (n: number): string =>
      `dn: cn=${n},${BASE}\nobjectClass: room\ncn: ${n}\ndescription: ${'x'.repeat(4000)}\n`;
    const large = await closing(
      startSlapd({ extraLdif: Array.from({ length: 2000 }, (_, n) => room(n)).join('\n') }),
    );
    const proxy = await closing(startProxy(large.url));
    const env = { ...envOf(large), DIRGRAPH_LDAP_URL: proxy.url };
    const { child, exited } = spawnCommand(
      [...CLI, 'export', '--format', 'jsonl', '--filter', '(objectClass=room)'],
      { env },
    );
    await once(child.stdout, 'data');
    proxy.cut();
    const { code, stdout, stderr } = await exited;
    expect(code).toBe(1);
    expect(stderr).toMatch(
      new RegExp(`incomplete, with ${jsonLines(stdout).length} of 2000 entries written.*lost`),
    );
  });

  test('when the dump itself is cut short', async () => {
    const file = join(folder, 'short.ldif');
    writeFileSync(file, 'dn: dc=a\nobjectClass: domain\ndc: a\n\nsearch: 2\nresult: 4 Size limit exceeded\n');
    expect(await runCli(['export', '--ldif', file])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('incomplete'),
    });
  });

  test('where a referral leads elsewhere', async () => {
    const far = await closing(startSlapd());
    const ldif = `dn: ${BASE}\nobjectClass: domain\ndc: example

dn: ${CONTRACTORS}\nobjectClass: referral\nobjectClass: extensibleObject\nou: contractors\nref: ${far.url}/${CONTRACTORS}\n`;
    const near = await closing(startSlapd({ ldif }));
    expect((await run([], {}, near)).stderr).toMatch(/is left out.*ldap.followReferrals/);
    const followed = await run([], { DIRGRAPH_LDAP_FOLLOW_REFERRALS: far.url }, near);
    expect(followed.stderr).toBe('');
    expect(dnsIn(followed.stdout).sort()).toHaveLength(
      1 + dnsIn(await far.ldapsearch(['-b', CONTRACTORS, '1.1'])).length,
    );
  });
});

describe('memberships', () => {
  test('--attributes adds columns from each member, and through is the first of membershipPaths', async () => {
    const args = [
      '--memberships',
      '--nested',
      '--filter',
      '(cn=all-staff)',
      '--attributes',
      'surname,uidNumber',
    ];
    const [csv, jsonl] = await Promise.all([run(args), run([...args, '--format', 'jsonl'])]);
    expect(csv.stdout).toMatch(/^group,member,username,type,how,through,status,sn,uidNumber\r\n/);
    expect(csv.stdout).toContain(',found,Okafor,10000\r\n');
    const rows = jsonLines(jsonl.stdout) as { member: string; through: string[] }[];
    expect(rows.find(({ member }) => member === ADA)).toMatchObject({ sn: ['Okafor'], uidNumber: 10000 });

    const gateway = await closing(startGateway({ ldap: slapd.ldapSettings }));
    const { entries } = await gateway.data(
      `query ($dns: [DN!]!) { entries(dns: $dns) { membershipPaths(group: "${ALL_STAFF}", first: 1) { steps { group { dn } } } } }`,
      { dns: rows.map(({ member }) => member) },
    );
    const stepsOf = ({ through }: (typeof rows)[number]) =>
      [ALL_STAFF, ...through].reverse().map((dn) => ({ group: { dn } }));
    expect(entries).toEqual(rows.map((row) => ({ membershipPaths: [{ steps: stepsOf(row) }] })));
  });

  const rowsOf = async (args: string[], env = {}): Promise<ReturnType<typeof jsonLines>> =>
    jsonLines((await run(['--memberships', '--format', 'jsonl', ...args], env)).stdout);

  test.each([false, true])("agree with the API's members(nested: %s)", async (nested) => {
    const gateway = await closing(startGateway({ ldap: slapd.ldapSettings }));
    const { groups } = await gateway.data(
      `{ groups { nodes { dn members(nested: ${nested}, first: 1000) { nodes { dn } } } } }`,
    );
    const expected = groups.nodes.flatMap((group: { dn: string; members: { nodes: { dn: string }[] } }) =>
      group.members.nodes.map(({ dn }) => `${group.dn} ${dn}`),
    );
    const rows = await rowsOf(nested ? ['--nested'] : []);
    const found = rows.filter(({ status }) => status === 'found');
    expect(found.map(({ group, member }) => `${group} ${member}`).sort()).toEqual(expected.sort());

    const ada = Object.fromEntries(
      rows.filter(({ member }) => member === ADA).map((row) => [row.group, row]),
    );
    expect(ada).toMatchObject({
      [ENGINEERING]: { how: ['member'], through: [], username: 'ada.okafor', type: 'InetOrgPerson' },
      [sample.KITE_CLUB]: { how: ['uniqueMember'] },
      [sample.ON_CALL]: { how: ['memberUid'] },
      [sample.LISBON_OFFICE]: { how: ['memberURL'] },
      [sample.SHELL_USERS]: { how: ['gidNumber'] },
    });
    expect(ada[ALL_STAFF]?.through).toEqual(nested ? [PRODUCT, ENGINEERING] : undefined);
  });

  test('mark dangling members, and omit hidden ones', async () => {
    const { stdout } = await run(['--memberships', '--filter', '(cn=odd)'], {
      DIRGRAPH_HIDE_DISABLED: 'true',
    });
    expect(stdout.split('\r\n')).toEqual([
      'group,member,username,type,how,through,status',
      `"${ODD}","${ADA}",ada.okafor,InetOrgPerson,"member\nmemberUid",,found`,
      `"${ODD}","${ODD}",,GroupOfNames,member,,found`,
      `"${ODD}","cn=x,dc=other",,,member,,elsewhere`,
      `"${ODD}","${personDn('gone')}",,,member,,dangling`,
      `"${ODD}",,nobody,,memberUid,,dangling`,
      '',
    ]);
  });
});
