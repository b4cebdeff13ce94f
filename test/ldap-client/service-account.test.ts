import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { type AddressInfo, connect as connectSocket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { makeAuthority } from '../servers/certificates.js';
import { startFakeLdap } from '../servers/fake-ldap.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { recordingLog } from '../support/log.js';
import { ADA, GATEWAY, PASSWORD } from '../support/sample.js';
import { connect } from '../directory/server/client.js';
import { serve } from '../support/serve.js';
import { embed } from '../library/support.js';

const NEW_PASSWORD = 'Rotated-secret-2';

function passwordFile(): string {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-password-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'password'), `${PASSWORD}\n`);
  return join(folder, 'password');
}

const setPassword = (slapd: Slapd, password: string) =>
  slapd.modify(`dn: ${GATEWAY}\nchangetype: modify\nreplace: userPassword\nuserPassword: ${password}\n`);
const refusedBinds = (slapd: Slapd) => slapd.log().match(/RESULT tag=97 err=49/g)?.length ?? 0;

test('a refused password is sent once, the log says why, and its file is read again', async () => {
  const slapd = await closing(startSlapd({ modules: ['syncprov'], databaseConfig: 'overlay syncprov' }));
  const file = passwordFile();
  const ldap = { ...slapd.ldapSettings, bindPassword: undefined, bindPasswordFile: file };
  const gateway = await serve({ ldap, auth: { anonymous: true } });
  const ask = () => gateway.query(`{ compare(dn: "${ADA}", attribute: "sn", value: "Okafor") }`);
  const warnings = () => gateway.logs.map(({ msg }) => String(msg)).filter((msg) => msg.includes(slapd.url));

  await setPassword(slapd, NEW_PASSWORD);
  await slapd.stop();
  await expect.poll(() => ask().then(() => warnings().at(-1))).toContain('Nothing is listening');
  await slapd.start();
  for (let round = 0; round < 5; round++) {
    const [{ errors }] = await Promise.all([ask(), ask(), fetch(`${gateway.origin}/readyz`)]);
    expect(errors).toMatchObject([{ extensions: { code: 'DIRECTORY_UNAVAILABLE' } }]);
  }
  expect(refusedBinds(slapd)).toBe(1);
  expect(warnings().at(-1)).toMatch(/name or password is wrong.*ldap\.bindPasswordFile is used at once/);

  rmSync(file);
  await ask();
  expect(warnings().at(-1)).toContain('there is no such file');

  writeFileSync(file, 'Mistyped-secret-3');
  await Promise.all([ask(), ask()]);
  await ask();
  expect(refusedBinds(slapd)).toBe(2);

  writeFileSync(file, NEW_PASSWORD);
  await expect.poll(ask).toEqual({ data: { compare: true } });
  await expect.poll(() => warnings().at(-1)).toMatch(/^The change feed has caught up/);
  expect(refusedBinds(slapd)).toBe(2);
  expect(JSON.stringify(gateway.logs)).not.toMatch(/secret-\d/);
});

test('the password that works is kept while its file is ahead of the directory', async () => {
  const slapd = await closing(startSlapd());
  const file = passwordFile();
  const { compare } = await connect({
    ...slapd.ldapSettings,
    bindPassword: undefined,
    bindPasswordFile: file,
  });
  writeFileSync(file, NEW_PASSWORD);
  await slapd.stop();
  await slapd.start();
  expect([await compare(ADA, 'sn', 'Okafor'), refusedBinds(slapd)]).toEqual([true, 0]);

  await setPassword(slapd, NEW_PASSWORD);
  await slapd.stop();
  await slapd.start();
  expect([await compare(ADA, 'sn', 'Okafor'), refusedBinds(slapd)]).toEqual([true, 1]);
});

test('reloads send a refused password once, and it is used as soon as the directory has it', async () => {
  const slapd = await closing(startSlapd());
  const file = passwordFile();
  const ldap = { ...slapd.ldapSettings, bindPassword: undefined, bindPasswordFile: file };
  const { gateway, query } = await closing(embed({ ldap, auth: { anonymous: true } }));
  writeFileSync(file, NEW_PASSWORD);
  await expect(gateway.reload()).rejects.toThrow('name or password is wrong');
  for (let round = 0; round < 2; round++)
    await expect(gateway.reload()).rejects.toThrow(/wrong.* only a restart .* in the next 15 min\.$/);
  expect(refusedBinds(slapd)).toBe(1);

  // A wrong name pauses the password for that name alone.
  const withPassword = (bindDn: string) => ({
    ldap: { ...slapd.ldapSettings, bindDn },
    auth: { anonymous: true },
  });
  await expect(gateway.reload(withPassword(`cn=typo,${GATEWAY}`))).rejects.toThrow('is wrong');
  await gateway.reload(withPassword(GATEWAY));
  await setPassword(slapd, NEW_PASSWORD);
  await slapd.stop();
  await slapd.start();
  const ask = () => query(`{ compare(dn: "${ADA}", attribute: "sn", value: "Okafor") }`);
  expect((await ask()).errors).toMatchObject([{ extensions: { code: 'DIRECTORY_UNAVAILABLE' } }]);
  await gateway.reload({ ldap, auth: { anonymous: true } });
  expect([await ask(), refusedBinds(slapd)]).toEqual([{ data: { compare: true } }, 3]);
});

test('a password that two servers refuse goes to no third, until a long pause is over', async () => {
  const servers = await Promise.all([1, 2, 3].map(() => closing(startSlapd())));
  const log = recordingLog();
  const { compare } = await connect(
    { ...servers[0]!.ldapSettings, url: servers.map(({ url }) => url) },
    { log },
  );
  const ask = () => compare(ADA, 'sn', 'Okafor').catch(({ code }) => code);
  await Promise.all(servers.map((slapd) => setPassword(slapd, NEW_PASSWORD)));
  await servers[0]!.stop();
  await servers[0]!.start();
  for (let round = 0; round < 8; round++) expect(await ask()).toBe('DIRECTORY_UNAVAILABLE');
  expect(servers.map(refusedBinds)).toEqual([1, 1, 0]);
  expect(log.lines.at(-1)?.msg).toContain('Restart the gateway with the right one.');

  await setPassword(servers[0]!, PASSWORD);
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 15 * 60_000);
  onTestFinished(() => clock.mockRestore());
  expect(await ask()).toBe(true);
});

test('Active Directory refusing EXTERNAL over ldaps:// is answered with StartTLS', async () => {
  const authority = await makeAuthority('Wren CA');
  onTestFinished(() => authority.remove());
  const issued = await authority.issue('/CN=wren', 'IP:127.0.0.1');
  const fake = await closing(startFakeLdap());
  // MS-ADTS 5.1.1.2 says that the bind is rejected, and not with which code.
  fake.bindAnswer = { code: 7, diagnostic: '00002027: LdapErr: DSID-0C0905ED, data 0, v4563' };
  const keys = { cert: await readFile(issued.certFile), key: await readFile(issued.keyFile) };
  const ldaps = createServer(keys, (socket) => {
    const clear = connectSocket(Number(new URL(fake.url).port), '127.0.0.1');
    for (const each of [socket, clear]) each.on('error', () => each.destroy());
    socket.pipe(clear).pipe(socket);
  });
  await once(ldaps.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void ldaps.close());

  const url = `ldaps://127.0.0.1:${(ldaps.address() as AddressInfo).port}`;
  await expect(
    connect({ url, sasl: 'EXTERNAL', tls: { caFile: authority.caFile, ...issued } }),
  ).rejects.toThrow(
    /v4563": Active Directory takes it only after StartTLS, so use an ldap:\/\/ URL with --start-tls\.$/,
  );
});
