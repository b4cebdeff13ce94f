// GSSAPI against slapd with MIT's KDC, and against Samba with its own.

import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect as connectSocket, createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, connect as connectTls } from 'node:tls';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { SetupError } from '../../src/common/errors.js';
import { parseSettings } from '../../src/config/settings.js';
import { ConnectionManager } from '../../src/directory/server/connection-manager.js';
import { serverInfoFromSnapshot } from '../../src/directory/server/discover.js';
import { readSnapshot } from '../../src/directory/snapshot.js';
import { Walkthrough } from '../docs/walkthrough.js';
import { connect, dnsOf } from '../directory/server/client.js';
import { embed } from '../library/support.js';
import { type Authority, makeAuthority } from '../servers/certificates.js';
import { type DnsServer, startDns } from '../servers/dns.js';
import { type Kdc, startKdc } from '../servers/kdc.js';
import { freePort } from '../servers/ports.js';
import { run } from '../servers/programs.js';
import { type Samba, startSamba } from '../servers/samba.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { runCli } from '../support/cli.js';
import { startGateway } from '../support/gateway.js';
import { recordingLog, silentLog } from '../support/log.js';
import { ADA, BASE, GATEWAY, PASSWORD } from '../support/sample.js';

const CONNECTION = '{ directory { tls connection { sealed principal tlsProtocol } } }';
const PRINCIPAL = 'gateway@EXAMPLE.COM';

let authority: Authority;
beforeAll(async () => void (authority = await makeAuthority('Example CA')));
afterAll(() => {
  authority.remove();
  vi.unstubAllEnvs();
});

function useEnvironment(env: Record<string, string>): void {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
}

async function serve(ldap: object, more: object = {}) {
  const gateway = await startGateway({ ldap, ...more });
  onTestFinished(gateway.close);
  return gateway;
}

async function refusal(ldap: object): Promise<string> {
  const error = await connect(ldap).catch((error: unknown) => error);
  expect(error).toBeInstanceOf(SetupError);
  return (error as Error).message;
}

/** Start-up and doctor must give the same single line. */
async function expectSentence(ldap: object, sentence: RegExp): Promise<void> {
  const message = await refusal(ldap);
  expect(message).toMatch(sentence);
  expect(message).not.toContain('\n');
  const config = `${authority.folder}/doctor.json`;
  writeFileSync(config, JSON.stringify({ ldap }));
  const { code, stdout } = await runCli(['doctor', '--config', config]);
  expect(stdout).toContain(`failed   Bind         ${message}\n`);
  expect(code).toBe(1);
}

/** Listens on loopback until the test ends, and returns the port. */
async function listen(server: Server): Promise<number> {
  const sockets: Socket[] = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return (server.address() as AddressInfo).port;
}

describe('slapd and an MIT KDC', () => {
  const HOST = 'ldap.example.com';
  let kdc: Kdc;
  let dns: DnsServer;
  let slapd: Slapd;
  let ldapsPort: number;
  let serverKeytab: string;
  let sealed: { url: string; keytabFile: string; [setting: string]: unknown };
  let tls: object;

  beforeAll(async () => {
    [kdc, dns] = await Promise.all([
      startKdc(),
      startDns({ hosts: { [HOST]: '127.0.0.1', 'alias.example.com': '127.0.0.1' } }),
    ]);
    const { env, globalConfig } = await kdc.forSlapd(HOST, GATEWAY);
    const { certFile, keyFile } = await authority.issue(`/CN=${HOST}`, `DNS:${HOST}`);
    serverKeytab = env.KRB5_KTNAME!;
    ldapsPort = await freePort();
    slapd = await startSlapd({
      env,
      globalConfig: `${globalConfig}\nTLSCertificateFile ${certFile}\nTLSCertificateKeyFile ${keyFile}\nsasl-cbinding tls-endpoint`,
      listeners: [`ldaps://127.0.0.1:${ldapsPort}`],
      access: 'access to * by users write',
      modules: ['syncprov'],
      databaseConfig: 'overlay syncprov',
    });
    const keytabFile = await kdc.addPrincipal('gateway', '+requires_preauth');
    sealed = {
      url: `ldap://${HOST}:${slapd.port}`,
      dnsServers: dns.address,
      baseDn: BASE,
      sasl: 'GSSAPI',
      keytabFile,
    };
    tls = { caFile: authority.caFile };
    useEnvironment(kdc.env);
  });
  afterAll(() => Promise.all([slapd.close(), dns.close(), kdc.close()]));

  /** Relays to slapd, and records both directions. `alter` may replace what slapd sends. */
  async function startRelay() {
    const relay = { url: '', traffic: '', alter: (chunk: Buffer) => chunk };
    const port = await listen(
      createServer((client) => {
        const server = connectSocket(slapd.port, '127.0.0.1').on('error', () => {});
        client.pipe(server);
        client.on('close', () => server.destroy());
        for (const socket of [client, server])
          socket.on('data', (chunk) => (relay.traffic += chunk.toString('latin1')));
        server.on('data', (chunk: Buffer) => client.write(relay.alter(chunk)));
      }),
    );
    relay.url = `ldap://${HOST}:${port}`;
    return relay;
  }

  test.each([
    { way: 'sealed', ldap: () => ({}), isSealed: true },
    { way: 'in StartTLS', ldap: () => ({ startTls: true, tls }), isSealed: false },
    { way: 'in LDAPS', ldap: () => ({ url: `ldaps://${HOST}:${ldapsPort}`, tls }), isSealed: false },
    { way: 'by IP address', ldap: () => ({ url: slapd.url, tls: { serverName: HOST } }), isSealed: true },
  ])('binds $way, and reads everyone', async ({ ldap, isSealed }) => {
    const { source, search } = await connect({ ...sealed, ...ldap() });
    expect(source.serverInfo.whoAmI).toBe(`dn:${GATEWAY}`);
    expect(await source.serverInfo.readConnection!()).toMatchObject({ isSealed, principal: PRINCIPAL });
    const expected = (await slapd.ldapsearch(['(uid=*)', '1.1'])).match(/^dn:/gm)!;
    expect((await search('(uid=*)', { attributes: ['cn', 'jpegPhoto'] })).entries).toHaveLength(
      expected.length,
    );
  });

  test('a sealed connection carries large writes and the change feed', async () => {
    const rules = [{ to: 'anonymous', can: ['read', 'write', 'admin'] }];
    const { data } = await serve(sealed, { writes: true, auth: { anonymous: true, rules } });
    expect(await data(CONNECTION)).toEqual({
      directory: { tls: false, connection: { sealed: true, principal: PRINCIPAL, tlsProtocol: null } },
    });
    // Several times slapd's largest SASL buffer.
    const long = 'abcdefg'.repeat(40_000);
    await data(
      `mutation ($long: String!) { updatePerson(dn: "${ADA}", input: { description: $long }) { dn } }`,
      { long },
    );
    expect(await slapd.ldapsearch(['-b', ADA, 'description'])).toContain(long);
    const read = async () => JSON.stringify(await data('{ person(uid: "ada.okafor") { description } }'));
    expect(await read()).toContain(long);
    await slapd.modify(`dn: ${ADA}\nchangetype: modify\nreplace: description\ndescription: changed\n`);
    await expect.poll(read).toContain('changed');
  });

  test("neither entries nor callers' passwords cross the network in the clear", async () => {
    const relay = await startRelay();
    const { source, read } = await connect({ ...sealed, url: relay.url, tls });
    expect(dnsOf(await read([ADA], ['sn']))).toEqual([ADA]);
    expect(await source.authenticate!(ADA, PASSWORD)).toMatchObject({ isAccepted: true });
    const bindIdentity = { kind: 'user', dn: ADA, password: PASSWORD } as const;
    expect(dnsOf(await read([ADA], ['sn'], { bindIdentity }))).toEqual([ADA]);
    await read([ADA], ['sn'], { bindIdentity: { kind: 'anonymous' } });
    expect(relay.traffic).toContain('GSSAPI');
    expect(relay.traffic).not.toMatch(new RegExp(`okafor|${PASSWORD}`, 'i'));
  });

  test('without a trusted certificate logins fail, and the server stays in use', async () => {
    const { log, lines } = recordingLog();
    const { source, read } = await connect(sealed, { log });
    await expect(source.authenticate!(ADA, PASSWORD)).rejects.toMatchObject({
      code: 'DIRECTORY_UNAVAILABLE',
    });
    expect(JSON.stringify(lines)).toMatch(/callers' binds need StartTLS.*not trusted/);
    expect(source.servers!.status()).toMatchObject([{ isUp: true }]);
    expect(dnsOf(await read([ADA]))).toEqual([ADA]);

    const config = `${authority.folder}/logins.json`;
    writeFileSync(config, JSON.stringify({ ldap: sealed, auth: { login: true } }));
    const { stdout } = await runCli(['doctor', '--config', config]);
    expect(stdout).toMatch(/^failed +TLS +Kerberos protects only/m);
    expect(stdout).toContain(`accepts the SASL GSSAPI bind as "${PRINCIPAL}".`);
  });

  test.each([
    {
      fault: 'corrupted',
      alter: (chunk: Buffer) => Buffer.from(chunk.map((byte, at) => (at === 30 ? ~byte : byte))),
    },
    { fault: 'repeated', alter: (chunk: Buffer) => Buffer.concat([chunk, chunk]) },
  ])('a $fault sealed message ends its connection', async ({ alter }) => {
    const relay = await startRelay();
    const { read } = await connect({ ...sealed, url: relay.url, pool: { size: 1 } });
    const binds = () => slapd.log().match(/mech=GSSAPI/g)!.length;
    const before = binds();
    relay.alter = (chunk) => {
      relay.alter = (next) => next;
      return alter(chunk);
    };
    for (let reads = 0; reads < 2; reads++) expect(dnsOf(await read([ADA], ['sn']))).toEqual([ADA]);
    expect(binds()).toBe(before + 1);
  });

  test('a success that comes before the server has proved its identity is refused', async () => {
    const success = Buffer.from('300c02010161070a010004000400', 'hex');
    const port = await listen(createServer((client) => client.once('data', () => client.write(success))));
    expect(await refusal({ ...sealed, url: `ldap://${HOST}:${port}` })).toContain(
      'before proving that it is',
    );
  });

  test('the channel binding makes a bind fail through a proxy that ends TLS', async () => {
    const own = await authority.issue('/CN=proxy', `DNS:${HOST}`);
    const identity = { cert: readFileSync(own.certFile), key: readFileSync(own.keyFile) };
    const port = await listen(
      createTlsServer(identity, (client) => {
        const options = { servername: HOST, ca: readFileSync(authority.caFile) };
        const server = connectTls(ldapsPort, '127.0.0.1', options).on('error', () => {});
        client.on('error', () => {}).on('close', () => server.destroy());
        client.pipe(server).pipe(client);
      }),
    );
    expect(await refusal({ ...sealed, url: `ldaps://${HOST}:${port}`, tls })).toContain(
      'refused the SASL GSSAPI bind',
    );
  });

  test('uses the ticket cache if there is no keytab', async () => {
    const cache = { KRB5CCNAME: `FILE:${authority.folder}/tickets` };
    useEnvironment(cache);
    onTestFinished(() => useEnvironment(kdc.env));
    const ldap = { ...sealed, keytabFile: undefined };
    expect(await refusal(ldap)).toBe(
      'The ticket cache has no valid ticket: run kinit, or set ldap.keytabFile.',
    );
    await run('kinit', ['-k', '-t', sealed.keytabFile, 'gateway']);
    expect((await connect(ldap)).source.serverInfo.whoAmI).toBe(`dn:${GATEWAY}`);
  });

  test('two principals do not share a cache', async () => {
    const other = await connect({ ...sealed, keytabFile: await kdc.addPrincipal('gateway-2') });
    const [first, second] = [await connect(sealed), await connect(sealed)];
    expect(first.source.serverInfo.identity).toBe(second.source.serverInfo.identity);
    expect(first.source.serverInfo.identity).not.toBe(other.source.serverInfo.identity);
  });

  test('a replica that starts from a snapshot shares with one that has bound', async () => {
    const ldap = { ...sealed, principal: 'gateway' };
    const [config, snapshot] = [`${authority.folder}/save.json`, `${authority.folder}/snapshot`];
    writeFileSync(config, JSON.stringify({ ldap }));
    expect(await runCli(['schema', '--config', config, '--save', snapshot])).toMatchObject({ code: 0 });
    const { identity } = serverInfoFromSnapshot(readSnapshot(snapshot), parseSettings({ ldap }));
    expect(identity).toBe((await connect(ldap)).source.serverInfo.identity);
  });

  test('renews tickets, and replaces connections before theirs expire', async () => {
    const keytabFile = await kdc.addPrincipal('gateway-brief', '-maxlife 3s');
    const { read } = await connect({ ...sealed, keytabFile });
    const issued = () => kdc.log().match(/AS_REQ.*ISSUE.*gateway-brief/g)!.length;
    await vi.waitUntil(async () => {
      expect(dnsOf(await read([ADA]))).toEqual([ADA]);
      return issued() >= 3;
    }, 20_000);
  });

  test('a refused key is sent once, and a new keytab is used at once', async () => {
    const keytabFile = await kdc.addPrincipal('gateway-rotated', '+requires_preauth -maxlife 2s');
    const { log, lines } = recordingLog();
    const { read } = await connect({ ...sealed, keytabFile }, { log });
    const current = await kdc.rotateKey('gateway-rotated');
    const outcome = () => read([ADA]).then(dnsOf, ({ code }) => code);
    await expect.poll(outcome).toBe('DIRECTORY_UNAVAILABLE');
    const refusals = () => kdc.log().match(/PREAUTH_FAILED: gateway-rotated/g)!.length;
    const before = refusals();
    for (let tries = 0; tries < 3; tries++) expect(await outcome()).toBe('DIRECTORY_UNAVAILABLE');
    expect(refusals()).toBe(before);
    expect(JSON.stringify(lines)).toContain('The KDC refused the key');
    expect(await refusal({ ...sealed, keytabFile })).toContain('export the keytab again');
    copyFileSync(current, keytabFile);
    expect(await outcome()).toEqual([ADA]);
  });

  test('a reload takes a rotated keytab, and does not send a refused key again', async () => {
    const keytabFile = await kdc.addPrincipal('gateway-reloaded', '+requires_preauth');
    const ldap = { ...sealed, keytabFile, tls };
    const { gateway, query, close } = await embed({ ldap, auth: { login: true } });
    onTestFinished(close);
    const login = await query(
      `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`,
    );
    const headers = { authorization: `Bearer ${login.data.login.token}`, 'x-dirgraph-fresh': 'true' };
    const expectAnswer = async () =>
      expect(await query('{ me { dn } }', {}, headers)).toEqual({ data: { me: { dn: ADA } } });

    const current = await kdc.rotateKey('gateway-reloaded');
    const refusals = () => kdc.log().match(/PREAUTH_FAILED: gateway-reloaded/g)!.length;
    await expect(gateway.reload()).rejects.toThrow('export the keytab again');
    const afterOne = refusals();
    for (let tries = 0; tries < 2; tries++)
      await expect(gateway.reload()).rejects.toThrow('export the keytab again');
    expect(refusals()).toBe(afterOne);
    await expectAnswer();

    copyFileSync(current, keytabFile);
    await gateway.reload();
    // The old generation has discarded its tickets by now, and these connections are new.
    await slapd.stop();
    await slapd.start();
    await expectAnswer();
  });

  test('a KDC that drops packets delays no bind whose ticket is valid', async () => {
    const keytabFile = await kdc.addPrincipal('gateway-patient');
    // A bind to the second server has no ticket, and so waits for the KDC.
    const other = `ldap://alias.example.com:${slapd.port}`;
    const ldap = { ...sealed, keytabFile, connectTimeout: '1s', followReferrals: [other] };
    const connections = new ConnectionManager(parseSettings({ ldap }), silentLog);
    onTestFinished(() => connections.close());
    await connections.start();
    const [server, withoutTicket] = [connections.serverSet.all[0]!, connections.referredBy(other)!.all[0]!];
    const serviceTickets = () => kdc.log().match(/TGS_REQ.*ISSUE.*gateway-patient/g)!.length;

    kdc.freeze();
    onTestFinished(kdc.thaw);
    // Past the time to renew the tickets, which last for a day.
    vi.setSystemTime(Date.now() + 13 * 3_600_000);
    onTestFinished(() => void vi.useRealTimers());
    expect(await server.isResponsive()).toBe(true);
    expect(await withoutTicket.isResponsive()).toBe(false);
    expect(await server.isResponsive()).toBe(true);

    // The renewal ends with no further bind, and gets the server's ticket too.
    kdc.thaw();
    await expect.poll(serviceTickets).toBe(2);
    await withoutTicket.isResponsive();
    kdc.freeze();
    vi.setSystemTime(Date.now() + 12 * 3_600_000);
    expect(await server.isResponsive()).toBe(true);
  });

  test("gets new tickets once the server's key has changed", async () => {
    const { read } = await connect(sealed);
    await slapd.stop();
    copyFileSync(await kdc.rotateKey(`ldap/${HOST}`), serverKeytab);
    await slapd.start();
    await expect(read([ADA])).rejects.toMatchObject({ code: 'DIRECTORY_UNAVAILABLE' });
    vi.setSystemTime(Date.now() + 31_000);
    onTestFinished(() => void vi.useRealTimers());
    expect(dnsOf(await read([ADA]))).toEqual([ADA]);
  });

  test('a keytab without the principal gets one sentence', () =>
    expectSentence(
      { ...sealed, principal: 'nobody@EXAMPLE.COM' },
      /^The keytab .* has no key for "nobody@EXAMPLE.COM": set ldap\.principal/,
    ));

  test('a missing service principal gets one sentence', () =>
    expectSentence(
      { ...sealed, url: `ldap://alias.example.com:${slapd.port}` },
      /^The KDC has no service principal "ldap\/alias\.example\.com" .*setspn/,
    ));

  test.each([
    { file: () => `${authority.folder}/absent`, says: 'cannot be read (ENOENT)' },
    { file: () => authority.caFile, says: 'is not a keytab' },
  ])('a keytab that $says is named', async ({ file, says }) => {
    expect(await refusal({ ...sealed, keytabFile: file() })).toContain(`"${file()}" ${says}`);
  });

  test('a clock that is too far off gets one sentence, whether slapd or the library notices', async () => {
    await kdc.stop();
    onTestFinished(() => kdc.stop().then(() => kdc.start()));
    await kdc.start('+1h');
    // By default the library adopts the KDC's time, which slapd does not.
    await expectSentence(sealed, /refused the SASL GSSAPI bind.*clock.*NTP/);

    const strict = `${authority.folder}/strict-krb5.conf`;
    writeFileSync(strict, '[libdefaults]\nkdc_timesync = 0\n');
    useEnvironment({ KRB5_CONFIG: `${strict}:${kdc.env.KRB5_CONFIG}` });
    onTestFinished(() => useEnvironment(kdc.env));
    await expectSentence(sealed, /^A clock is too far off for Kerberos .*NTP\.$/);
  });

  test('a KDC that is down stops start-up, but not a gateway that has tickets', async () => {
    const { log, lines } = recordingLog();
    const { read } = await connect(sealed, { log });
    await Promise.all([kdc.stop(), slapd.stop()]);
    onTestFinished(() => kdc.start());
    await slapd.start();
    // Past the time to renew the tickets, which last for a day.
    vi.setSystemTime(Date.now() + 13 * 3_600_000);
    onTestFinished(() => void vi.useRealTimers());
    expect(dnsOf(await read([ADA]))).toEqual([ADA]);
    await expect.poll(() => JSON.stringify(lines)).toContain('The Kerberos tickets cannot be renewed');
    expect(await refusal(sealed)).toMatch(/^No Kerberos KDC answered/);
  });
});

describe('Samba, with strong authentication required', () => {
  const HOST = 'dc1.example.com';
  let samba: Samba;
  let dns: DnsServer;
  let ldap: object;
  let keytabFile: string;

  beforeAll(async () => {
    const tls = { ...(await authority.issue(`/CN=${HOST}`, `DNS:${HOST}`)), caFile: authority.caFile };
    samba = await startSamba({ tls, kerberos: true });
    const record = { target: HOST, port: 389 };
    dns = await startDns({
      hosts: { [HOST]: samba.host },
      srv: [record, { ...record, name: '_ldap._tcp.Lisbon._sites.example.com' }],
    });
    keytabFile = await samba.exportKeytab('gateway');
    ldap = { domain: 'example.com', dnsServers: dns.address, tls: { caFile: authority.caFile } };
    useEnvironment(samba.kerberosEnv);
  });
  afterAll(() => Promise.all([samba.close(), dns.close()]));

  test('refuses a simple bind in the clear', async () => {
    expect(await refusal(samba.ldapSettings)).toContain('without encryption');
  });

  test('a domain and a keytab are enough, and logins use StartTLS', async () => {
    const { source, search } = await connect({ ...ldap, sasl: 'GSSAPI', keytabFile });
    expect(await source.serverInfo.readConnection!()).toMatchObject({
      url: `ldap://${HOST}:389`,
      isSealed: true,
    });
    const { entries } = await search('(objectClass=user)', { attributes: ['cn', 'description'] });
    expect(entries.length).toBeGreaterThan(100);
    const logins = [PASSWORD, 'wrong'].map((password) => source.authenticate!(samba.dnOf(ADA), password));
    expect(await Promise.all(logins)).toMatchObject([{ isAccepted: true }, { isAccepted: false }]);
  });

  test('with a password, port 389 in a record means LDAPS on 636', async () => {
    const { source } = await connect({ ...ldap, bindDn: 'gateway@example.com', bindPassword: PASSWORD });
    expect(await source.serverInfo.readConnection!()).toMatchObject({ url: `ldaps://${HOST}:636` });
  });

  test('Kerberos inside TLS, which it refuses, gets the fix', async () => {
    expect(await refusal({ ...ldap, sasl: 'GSSAPI', keytabFile, startTls: true })).toContain(
      'use ldap:// without ldap.startTls',
    );
  });

  test('the recipe works', () => {
    const replacements = {
      'corp.example.com': 'example.com',
      'CORP.EXAMPLE.COM': 'EXAMPLE.COM',
      '  site: Lisbon\n': `  site: Lisbon\n  dnsServers: ${dns.address}\n`,
      '/run/secrets/gateway.keytab': keytabFile,
      '/etc/ssl/corp-ca.pem': authority.caFile,
    };
    return new Walkthrough({ startsImplicitly: true, replacements }).follow(
      'docs/recipes/active-directory.md',
    );
  });
});
