import { mkdtempSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { requireProxiedAuthorization } from '../../src/directory/server/ldap-source.js';
import type { BindIdentity } from '../../src/directory/source.js';
import { start389 } from '../servers/389.js';
import { makeAuthority, type Authority, type Issued } from '../servers/certificates.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { freePort } from '../servers/ports.js';
import { startSamba } from '../servers/samba.js';
import { ADA, BASE, CHIEF, DISABLED, GATEWAY, PASSWORD } from '../support/sample.js';
import { connect, valuesOf } from '../directory/server/client.js';
import { acceptsBind } from '../support/bind.js';

const NO_NAME = { bindDn: undefined, bindPassword: undefined };

let authority: Authority;
let own: Issued & { caFile: string };
let tls: object;
beforeAll(async () => {
  authority = await makeAuthority('Example CA');
  own = {
    ...(await authority.issue('/CN=ldap.example.com', 'DNS:ldap.example.com')),
    caFile: authority.caFile,
  };
  tls = { caFile: authority.caFile, serverName: 'ldap.example.com' };
});
afterAll(() => authority.remove());

function onEveryServer(get: () => { server: LdapServer; ldaps: string }): void {
  test.each(['ldaps://', 'StartTLS'])('logins and callers work over %s', async (way) => {
    const { server, ldaps } = get();
    const secured = way === 'StartTLS' ? { startTls: true } : { url: ldaps };
    const { source, read } = await connect({ ...server.ldapSettings, ...secured, tls, pool: { size: 1 } });
    const ada = server.dnOf(ADA);
    const logins = [
      [ada, 'wrong'],
      [ada, PASSWORD],
      [server.dnOf(DISABLED[0]), PASSWORD],
      ['EXTERNAL', PASSWORD],
      [ada, PASSWORD],
    ] as const;
    expect(await Promise.all(logins.map(([name, password]) => acceptsBind(source, name, password)))).toEqual([
      false,
      true,
      false,
      false,
      true,
    ]);

    const as = (bindIdentity: BindIdentity) => read([ada], ['sn'], { bindIdentity });
    expect(valuesOf((await as({ kind: 'user', dn: ada, password: PASSWORD }))[0])).toEqual({
      sn: ['Okafor'],
    });
    await expect(as({ kind: 'user', dn: ada, password: 'wrong' })).rejects.toMatchObject({
      code: 'UNAUTHENTICATED',
    });
    const anonymously = await as({ kind: 'anonymous' }).catch(({ code }) => code);
    expect(anonymously).toEqual(source.serverInfo.vendor.name === '389' ? [null] : 'DIRECTORY_ERROR');
  });
}

describe('389 DS', () => {
  const folder = mkdtempSync('/tmp/dirgraph-socket-');
  const ldapi = `ldapi://${folder}/ldapi`;
  let server: LdapServer;
  let ldaps: string;
  beforeAll(async () => {
    const port = await freePort();
    ldaps = `ldaps://127.0.0.1:${port}`;
    server = await start389({ tls: { ...own, port }, ldapi: `${folder}/ldapi` });
  });
  afterAll(async () => {
    await server.close();
    rmSync(folder, { recursive: true });
  });

  onEveryServer(() => ({ server, ldaps }));

  test('EXTERNAL on a socket works, and an anonymous caller does not become its owner', async () => {
    const { source, read } = await connect({ url: ldapi, sasl: 'EXTERNAL', baseDn: BASE });
    expect(source.serverInfo.whoAmI).toMatch(/^dn:cn=directory manager$/i);
    expect(await read([ADA], [], { bindIdentity: { kind: 'anonymous' } })).toEqual([null]);
    expect([await acceptsBind(source, ADA, 'wrong'), await acceptsBind(source, 'EXTERNAL', 'x')]).toEqual([
      false,
      false,
    ]);
  });

  test.each([
    { sasl: 'EXTERNAL', account: NO_NAME },
    { sasl: 'PLAIN', account: { bindDn: `dn:${GATEWAY}` } },
  ])('SASL $sasl over TLS binds as the account', async ({ sasl, account }) => {
    const certificate =
      sasl === 'EXTERNAL' && (await authority.issue('/DC=com/DC=example/OU=services/CN=gateway'));
    const { source } = await connect({
      ...server.ldapSettings,
      ...account,
      url: ldaps,
      sasl,
      tls: { ...tls, ...certificate },
    });
    expect(source.serverInfo.whoAmI?.toLowerCase()).toBe(`dn:${GATEWAY}`);
  });

  test("a proxy sees nothing without the right, and with it what the user's rules allow", async () => {
    const { read } = await connect(server.ldapSettings);
    const phoneAs = async (dn: string) =>
      (await read([ADA], ['mobile'], { bindIdentity: { kind: 'proxy', dn } }))[0];
    expect(await phoneAs(ADA)).toBeNull();
    await server.modify(
      `dn: ${BASE}\nchangetype: modify\nadd: aci\n` +
        `aci: (targetattr="*")(version 3.0; acl "proxy"; allow (proxy) userdn="ldap:///${GATEWAY}";)\n` +
        `aci: (targetattr="mobile")(version 3.0; acl "own"; deny (read) userdn="ldap:///${CHIEF}";)\n`,
    );
    expect([valuesOf(await phoneAs(ADA)), valuesOf(await phoneAs(CHIEF))]).toEqual([
      { mobile: [expect.any(String)] },
      {},
    ]);
  });
});

describe('Samba', () => {
  let server: LdapServer;
  beforeAll(async () => void (server = await startSamba({ tls: own })));
  afterAll(() => server.close());

  onEveryServer(() => ({ server, ldaps: `ldaps://${server.host}` }));

  test('a login may be user@domain or DOMAIN\\user, and there is no proxied authorization', async () => {
    const { source } = await connect(server.ldapSettings);
    for (const name of ['ada.okafor@example.com', 'EXAMPLE\\ada.okafor'])
      expect(await acceptsBind(source, name, PASSWORD)).toBe(true);
    expect(() => requireProxiedAuthorization(source.serverInfo)).toThrow(/does not offer/);
  });
});
