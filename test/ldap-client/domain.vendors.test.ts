// ldap.domain, against dnsmasq and two slapds.

import { writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { SetupError } from '../../src/common/errors.js';
import { parseSettings } from '../../src/config/settings.js';
import { ConnectionManager } from '../../src/directory/server/connection-manager.js';
import { whoAmI } from '../../src/ldap-client/who-am-i.js';
import { pageOf, writesTo } from '../changes/support.js';
import { connect } from '../directory/server/client.js';
import { embed } from '../library/support.js';
import { type Authority, makeAuthority } from '../servers/certificates.js';
import { type DnsServer, type SrvRecord, startDns } from '../servers/dns.js';
import { freePort } from '../servers/ports.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { runCli } from '../support/cli.js';
import { startGateway } from '../support/gateway.js';
import { recordingLog, silentLog } from '../support/log.js';
import { ADA, BASE, GATEWAY, PASSWORD } from '../support/sample.js';

const SITE = '_ldap._tcp.Lisbon._sites.example.com';
const NAMES = ['a.example.com', 'b.example.com', 'c.example.com', 'a.notexample.com'];
const hosts = Object.fromEntries(NAMES.map((name) => [name, '127.0.0.1']));

interface Controller {
  slapd: Slapd;
  /** Its LDAPS port. */
  record: SrvRecord;
  url: string;
}

let authority: Authority;
let dns: DnsServer;
let a: Controller;
let b: Controller;
let ldap: object;

async function startController(target: string, names: string): Promise<Controller> {
  const { certFile, keyFile } = await authority.issue(`/CN=${target}`, names);
  const port = await freePort();
  const slapd = await startSlapd({
    globalConfig: `TLSCertificateFile ${certFile}\nTLSCertificateKeyFile ${keyFile}`,
    listeners: [`ldaps://127.0.0.1:${port}`],
  });
  return { slapd, record: { target, port }, url: `ldaps://${target}:${port}` };
}

beforeAll(async () => {
  authority = await makeAuthority('Example CA');
  [dns, a, b] = await Promise.all([
    startDns(),
    startController('a.example.com', 'DNS:a.example.com,DNS:a.notexample.com,DNS:example.com'),
    startController('b.example.com', 'DNS:b.example.com'),
  ]);
  ldap = {
    domain: 'example.com',
    dnsServers: dns.address,
    bindDn: GATEWAY,
    bindPassword: PASSWORD,
    baseDn: BASE,
    tls: { caFile: authority.caFile },
  };
});
afterAll(async () => {
  await Promise.all([dns.close(), a.slapd.close(), b.slapd.close()]);
  authority.remove();
});

const publish = (...srv: SrvRecord[]) => dns.serve({ hosts, srv });
const binds = ({ slapd }: Controller) => slapd.log().match(/ BIND /g)?.length ?? 0;

/** The last test's connections may still be binding. */
async function bindsOnceIdle(controller: Controller): Promise<number> {
  await expect.poll(() => openConnections(controller)).toBe(0);
  return binds(controller);
}

function openConnections({ slapd }: Controller): number {
  const log = slapd.log();
  return log.match(/ ACCEPT from /g)!.length - (log.match(/ fd=\d+ closed/g)?.length ?? 0);
}

async function open(more: object = {}) {
  const { log, lines } = recordingLog();
  const { source, read } = await connect({ ...ldap, ...more }, { log });
  const urlInUse = async () => (await source.serverInfo.readConnection!())!.url;
  return { source, read, urlInUse, logged: () => JSON.stringify(lines) };
}

async function refusal(more: object = {}): Promise<string> {
  const error = await open(more).catch((error: unknown) => error);
  expect(error).toBeInstanceOf(SetupError);
  return (error as Error).message;
}

test.each([
  { by: 'priority', srv: () => [{ ...a.record, priority: 5, weight: 900 }, b.record] },
  { by: 'weight', srv: () => [a.record, { ...b.record, weight: 200 }] },
  {
    by: 'site',
    srv: () => [a.record, { ...b.record, priority: 9 }, { ...b.record, name: SITE, priority: 9 }],
  },
])('servers are ordered by $by', async ({ srv }) => {
  await publish(...srv());
  const { source, urlInUse } = await open({ site: 'Lisbon' });
  expect(source.servers!.status().map(({ url }) => url)).toEqual([b.url, a.url]);
  expect(await urlInUse()).toBe(b.url);
});

test('equal servers keep their order, and the identity does not depend on the records', async () => {
  await publish(b.record, a.record);
  const first = await open();
  await publish(a.record, b.record);
  expect([await first.urlInUse(), await (await open()).urlInUse()]).toEqual([a.url, a.url]);
  await publish(b.record);
  expect((await open()).source.serverInfo.identity).toBe(first.source.serverInfo.identity);
});

test('round robin stays within the best priority', async () => {
  const urlsInUse = async () => {
    const { urlInUse } = await open({ balance: 'roundRobin' });
    return new Set([await urlInUse(), await urlInUse(), await urlInUse()]);
  };
  await publish(a.record, b.record);
  expect(await urlsInUse()).toEqual(new Set([a.url, b.url]));
  await publish(a.record, { ...b.record, priority: 1 });
  expect(await urlsInUse()).toEqual(new Set([a.url]));
});

test('a site with no records is a warning', async () => {
  await publish(a.record);
  expect((await open({ site: 'Lisboa' })).logged()).toContain('check ldap.site');
});

test('a target outside the domain gets no password, even with a valid certificate', async () => {
  const outside = { ...a.record, target: 'a.notexample.com' };
  const before = await bindsOnceIdle(a);
  await publish(outside);
  expect(await refusal()).toMatch(/^All the SRV records .* outside that domain \("a\.notexample\.com"\)/);
  await publish(outside, { ...b.record, priority: 1 });
  const { urlInUse, logged } = await open();
  expect(await urlInUse()).toBe(b.url);
  expect(logged()).toContain('outside that domain');
  expect(binds(a)).toBe(before);
});

test("a certificate must have its own target's name, and the domain's is not enough", async () => {
  const before = await bindsOnceIdle(a);
  await publish({ ...a.record, target: 'c.example.com' });
  expect(await refusal()).toMatch(
    /is for another name .* not "c\.example\.com"\): give the server a certificate/,
  );
  expect(binds(a)).toBe(before);
});

test('a plain port gets a password only after StartTLS', async () => {
  const before = await bindsOnceIdle(a);
  await publish({ ...a.record, port: a.slapd.port });
  expect(await refusal()).toContain('use --start-tls');
  expect(binds(a)).toBe(before);
  const { source } = await open({ startTls: true });
  expect(await source.authenticate!(ADA, PASSWORD)).toMatchObject({ isAccepted: true });
  expect((await source.serverInfo.readConnection!())!.tls).toMatchObject({ protocol: 'TLSv1.3' });
  expect(a.slapd.log()).not.toMatch(/BIND dn="(cn=gateway|uid=ada).* ssf=0$/m);
});

test('the records are read again when a server fails, and kept while DNS is down', async () => {
  await publish(a.record);
  const { urlInUse, logged } = await open();
  await Promise.all([dns.stop(), a.slapd.stop()]);
  onTestFinished(() => a.slapd.start());
  await expect(urlInUse().then(urlInUse)).rejects.toMatchObject({ code: 'DIRECTORY_UNAVAILABLE' });
  await expect.poll(logged).toContain('The servers that were found before stay in use.');
  await publish(b.record);
  await expect.poll(urlInUse).toBe(b.url);
});

test('a server that leaves DNS finishes its work, loses its connections, and the feed moves', async () => {
  // Probes of a server that is down make the gateway read the records again.
  const down = { target: 'c.example.com', port: await freePort(), weight: 200 };
  await publish(down, a.record);
  const connections = new ConnectionManager(parseSettings({ ldap }), silentLog);
  onTestFinished(() => connections.close());
  await connections.start();
  const { source, read, urlInUse } = await open({ timeout: '1s' });
  await source.feed!.start();
  await source.authenticate!(ADA, PASSWORD);
  await read([ADA], [], { bindIdentity: { kind: 'user', dn: ADA, password: PASSWORD } });
  expect(source.feed!.status().url).toBe(a.url);

  const lastRead = connections.servicePool.read(async (channel) => {
    await publish(down, b.record);
    await expect
      .poll(() => connections.serverSet.healthyFirst().map(({ address }) => address.url))
      .toContain(b.url);
    return [channel.security?.url, await whoAmI(channel)];
  });
  expect(await lastRead).toEqual([a.url, `dn:${GATEWAY}`]);
  await expect.poll(urlInUse).toBe(b.url);
  await expect.poll(() => source.feed!.status()).toMatchObject({ state: 'live', url: b.url });
  await expect.poll(() => openConnections(a), { timeout: 5000 }).toBe(0);
});

test('a reload reads the records again and keeps tokens, and is refused while DNS is down', async () => {
  await publish(a.record);
  const rules = [{ to: 'authenticated', can: ['read', 'admin'] }] as const;
  const { gateway, query, close } = await embed({ ldap, auth: { login: true, rules } });
  onTestFinished(close);
  const login = await query(`mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`);
  const headers = { authorization: `Bearer ${login.data.login.token}` };
  const urlInUse = async () =>
    (await query('{ directory { connection { url } } }', {}, headers)).data.directory.connection.url;

  await dns.stop();
  await expect(gateway.reload()).rejects.toThrow(/^DNS did not answer/);
  expect(await urlInUse()).toBe(a.url);
  await publish(b.record);
  await gateway.reload();
  expect(await urlInUse()).toBe(b.url);
  await expect.poll(() => openConnections(a)).toBe(0);
});

test('with a schema snapshot, the gateway starts while DNS is down', async () => {
  const [config, snapshot] = [`${authority.folder}/save.json`, `${authority.folder}/snapshot`];
  writeFileSync(config, JSON.stringify({ ldap }));
  await publish(a.record);
  expect(await runCli(['schema', '--config', config, '--save', snapshot])).toMatchObject({ code: 0 });
  await dns.stop();
  expect(await refusal()).toMatch(/^DNS did not answer/);

  const auth = { anonymous: true, rules: [{ to: 'anonymous', can: ['read', 'admin'] }] };
  const { query, close } = await startGateway({ ldap, auth, schema: { snapshot } });
  onTestFinished(close);
  const ask = () => query('{ person(uid: "ada.okafor") { cn } }');
  const inspect = () => query('{ directory { connection { url } } }');
  for (const { errors } of [await ask(), await inspect()])
    expect(errors).toMatchObject([{ extensions: { code: 'DIRECTORY_UNAVAILABLE' } }]);
  await publish(a.record);
  await expect.poll(inspect).toEqual({ data: { directory: { connection: { url: a.url } } } });
  await expect.poll(ask).toEqual({ data: { person: { cn: 'Ada Okafor' } } });
});

test('the change log follows a server that DNS found', async () => {
  await publish(a.record);
  const gateway = await startGateway({ ldap, cache: { pollInterval: '1s' } });
  onTestFinished(gateway.close);
  const { cursor: after } = await pageOf(gateway, {});
  await writesTo(a.slapd).modify(ADA, 'replace', 'description', 'Found by DNS');
  const changes = async () => (await pageOf(gateway, { after, base: ADA })).nodes;
  await expect.poll(changes, { timeout: 10_000 }).toMatchObject([{ kind: 'MODIFIED', dn: ADA }]);
});

test('no SRV record gets one sentence, from start-up and from doctor', async () => {
  await publish();
  const sentence = `DNS has no SRV record "_ldap._tcp.example.com": check ldap.domain, set ldap.dnsServers to the domain's own DNS servers, or list the servers in ldap.url.`;
  const env = { DIRGRAPH_LDAP_DNS_SERVERS: dns.address };
  const [serve, doctor] = await Promise.all(
    ['serve', 'doctor'].map((command) => runCli([command, '--domain', 'example.com'], { env })),
  );
  expect(serve).toMatchObject({ code: 2, stderr: expect.stringContaining(sentence) });
  expect(doctor).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(`failed   DNS          ${sentence}\n`),
  });
});
