import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Authority, makeAuthority } from '../servers/certificates.js';
import { freePort } from '../servers/ports.js';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing, scratchFolder } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';
import { ADA, BASE, PASSWORD } from '../support/sample.js';
import { diagnose, envOf } from './support.js';
import { policyDn, ppolicyLdif } from '../accounts/support.js';

const folder = scratchFolder();
const CONFIG_READER = 'cn=gateway,cn=config';

let authority: Authority;
let healthy: Slapd;
let misconfigured: Slapd;
beforeAll(async () => {
  authority = await makeAuthority('Doctor');
  const { certFile, keyFile } = await authority.issue('/CN=ldap', 'IP:127.0.0.1');
  [healthy, misconfigured] = await Promise.all([
    startSlapd({
      globalConfig: `TLSCertificateFile ${certFile}\nTLSCertificateKeyFile ${keyFile}`,
      modules: ['syncprov'],
      databaseConfig: 'overlay syncprov',
      extraLdif: ppolicyLdif('default', {}),
    }),
    startSlapd({ sizeLimit: '100' }),
  ]);
});
afterAll(async () => {
  await Promise.all([healthy.close(), misconfigured.close()]);
  authority.remove();
});

const statuses = (found: object): object =>
  Object.fromEntries(Object.entries(found).map(([check, text]) => [check, text.split(':')[0]]));

test('a correct setup passes every check', async () => {
  const redis = await closing(
    startRedis({ args: ['--maxmemory', '50mb', '--maxmemory-policy', 'volatile-lfu'] }),
  );
  const ldap = {
    ...healthy.ldapSettings,
    bindDn: CONFIG_READER,
    startTls: true,
    tls: { caFile: authority.caFile },
    passwordPolicyDn: policyDn('default'),
  };
  const found = await diagnose({ ldap, redis: { url: redis.url } });
  const checks = [
    'Address',
    'TLS',
    'Bind',
    'Base DN',
    'Schema',
    'Sign-in',
    'Size limits',
    'Indexes',
    'Change feed',
    'Redis',
  ];
  expect(found).toEqual(
    Object.fromEntries(checks.map((check) => [check, expect.stringMatching(/^ok: .*$/)])),
  );
});

test.each([
  { fault: 'no encryption', ldap: {}, check: 'TLS', says: /^warning: .*not encrypted.*--start-tls/ },
  {
    fault: 'an untrusted certificate',
    ldap: { startTls: true },
    check: 'TLS',
    says: /^failed: .*not trusted.*--ca-file/,
  },
  {
    fault: 'no verification',
    ldap: { startTls: true, tls: { verify: false } },
    check: 'TLS',
    says: /^warning: .*not checked/,
  },
  {
    fault: 'a wrong password',
    ldap: { bindPassword: 'hunter2' },
    check: 'Bind',
    says: /^failed: .*password is wrong/,
  },
  {
    fault: 'a wrong base',
    ldap: { baseDn: 'dc=absent' },
    check: 'Base DN',
    says: /^failed: .*holds "dc=example,dc=com"/,
  },
  {
    fault: 'an empty base',
    ldap: { baseDn: ADA },
    check: 'Base DN',
    says: /^warning: .*no entry beneath it is visible/,
  },
  {
    fault: 'an ordinary account',
    ldap: {},
    check: 'Indexes',
    says: /^unknown: .*cannot read.*memberUid.* eq,sub/,
  },
] as const)('$fault shows under $check', async ({ ldap, check, says }) => {
  expect((await diagnose({ ldap: { ...healthy.ldapSettings, ...ldap } }))[check]).toMatch(says);
});

test('a missing index is named, with the line that adds it', async () => {
  const ldap = { ...healthy.ldapSettings, bindDn: CONFIG_READER };
  const { Indexes } = await diagnose({ ldap, schema: { textAttributes: ['cn', 'title'] } });
  expect(Indexes).toMatch(/^warning: Searches by title lack.* olcDbIndex: title eq,sub$/);
});

test('a size limit and a missing feed come with the fixes for OpenLDAP', async () => {
  expect(await diagnose({ ldap: misconfigured.ldapSettings })).toMatchObject({
    'Size limits': expect.stringMatching(/^failed: .*after 100 entries.*olcLimits: dn.exact="cn=gateway/),
    'Change feed': expect.stringMatching(/^warning: .*polling.*overlay syncprov/),
  });
  const split = await diagnose({
    ldap: { ...misconfigured.ldapSettings, overSizeLimit: 'split' },
    cache: { watch: 'poll' },
  });
  expect(statuses(split)).toMatchObject({ 'Size limits': 'warning', 'Change feed': 'ok' });
});

test('the fix for a size limit works', async () => {
  const databaseConfig = `limits dn.exact="${misconfigured.bindDn}" size.prtotal=unlimited size.unchecked=unlimited`;
  const fixed = await closing(startSlapd({ sizeLimit: '100', databaseConfig }));
  expect((await diagnose({ ldap: fixed.ldapSettings }))['Size limits']).toMatch(/^ok/);
});

test('a large directory is not read to its end', async () => {
  const rooms = Array.from({ length: 4000 }, (_, n) => `dn: cn=${n},${BASE}\nobjectClass: room\ncn: ${n}\n`);
  const large = await closing(startSlapd({ extraLdif: rooms.join('\n') }));
  await diagnose({ ldap: large.ldapSettings });
  const sent = [...large.log().matchAll(/nentries=(\d+)/g)].reduce(
    (sum, [, count]) => sum + Number(count),
    0,
  );
  expect(sent).toBeGreaterThan(2500);
  expect(sent).toBeLessThan(4000);
});

test('it continues after an unavailable server, and after a wrong setting', async () => {
  const url = [`ldap://127.0.0.1:${await freePort()}`, healthy.url];
  expect(
    await diagnose({ ldap: { ...healthy.ldapSettings, url }, hide: { attributes: ['mial'] } }),
  ).toMatchObject({
    Address: expect.stringMatching(/^failed: Nothing is listening.*\nok: /),
    Schema: expect.stringMatching(/^failed: hide.attributes .*"mial"/),
    'Change feed': expect.stringMatching(/^ok/),
  });
});

test('a wrong password is tried on one server only', async () => {
  const before = misconfigured.log().length;
  await diagnose({
    ldap: { ...healthy.ldapSettings, url: [healthy.url, misconfigured.url], bindPassword: 'wrong' },
  });
  expect(misconfigured.log().slice(before)).not.toContain(' BIND ');
});

test.each([
  { redis: 'with no limit', args: [], says: /^warning: .*no limit.*volatile-lfu/ },
  { redis: 'that never evicts', args: ['--maxmemory', '50mb'], says: /^warning: .*noeviction/ },
  { redis: 'that is full', args: ['--maxmemory', '1'], says: /^failed: .*OOM/ },
  { redis: 'that wants a password', args: ['--requirepass', 'hunter2'], says: /^failed: .*redis.password/ },
  {
    redis: 'that withholds INFO',
    args: ['--user', 'default', 'on', 'nopass', '~*', '&*', '+@all', '-info'],
    says: /^unknown/,
  },
])('a Redis $redis is reported', async ({ args, says }) => {
  const { url } = await closing(startRedis({ args }));
  expect((await diagnose({ redis: { url } })).Redis).toMatch(says);
});

test('files are checked in place of a server', async () => {
  const file = join(folder, 'broken.ldif');
  writeFileSync(file, 'dn: dc=a\nno colon\n');
  expect(statuses(await diagnose({}))).toEqual({
    Files: 'ok',
    'Base DN': 'ok',
    'Sign-in': 'ok',
    Schema: 'ok',
    Redis: 'skipped',
  });
  expect(statuses(await diagnose({ ldif: [file], schema: { snapshot: file } }))).toEqual({
    Snapshot: 'failed',
    Files: 'failed',
    Redis: 'skipped',
  });
});

test('the command exits 0 on warnings and 1 on a failure, and prints no password', async () => {
  expect(await runCli(['doctor'], { env: envOf(healthy) })).toMatchObject({ code: 0, stderr: '' });
  const env = { ...envOf(healthy), DIRGRAPH_REDIS_URL: `redis://:hunter2@127.0.0.1:${await freePort()}` };
  const { code, stdout, stderr } = await runCli(['doctor'], { env });
  expect(code).toBe(1);
  expect(stdout).toMatch(/^failed +Redis +Redis at .* cannot be reached/m);
  expect(stdout + stderr).not.toMatch(new RegExp(`hunter2|${PASSWORD}`));
});
