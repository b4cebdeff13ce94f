import { afterAll, beforeAll, expect, test } from 'vitest';
import { requireProxiedAuthorization } from '../../../src/directory/server/ldap-source.js';
import type { BindIdentity } from '../../../src/directory/source.js';
import { startFakeLdap } from '../../servers/fake-ldap.js';
import { startProxy } from '../../servers/proxy.js';
import type { Slapd } from '../../servers/slapd.js';
import { closing } from '../../support/cleanup.js';
import { connect, dnsOf, valuesOf } from './client.js';
import { ldif } from '../feed/support.js';
import { B, IFE, PIA, STAFF, staff, startWren } from './wren.js';
import { acceptsBind } from '../../support/bind.js';

const SERVICE = `cn=service,${B}`;
const pia: BindIdentity = { kind: 'user', dn: PIA, password: 'hush' };

let slapd: Slapd;
let service: object;
beforeAll(async () => {
  slapd = await startWren(250, {
    extraLdif: `dn: ${SERVICE}\nobjectClass: person\ncn: service\nsn: s\nuserPassword: serve\nauthzTo: dn.exact:${PIA}\n`,
    globalConfig: 'authz-policy to',
    access: [
      'access to attrs=authzTo by * auth',
      `access to attrs=entryDN by dn.exact="${PIA}" none by * read`,
      'access to attrs=sn by self read by * none',
      'access to attrs=cn by users read',
      'access to * by * read',
    ].join('\n'),
  });
  await slapd.modify(
    staff(250)
      .map((dn) => ldif.set(dn, 'userPassword', 'staff'))
      .join(''),
  );
  service = { ...slapd.ldapSettings, bindDn: SERVICE, bindPassword: 'serve' };
});
afterAll(() => slapd.close());

const logged = (from: number, pattern: RegExp): number => slapd.log().slice(from).match(pattern)?.length ?? 0;

test.each<{ who: string; bindIdentity?: BindIdentity; sees: string[] }>([
  { who: 'the gateway', sees: ['cn', 'cn;lang-fi', 'uid'] },
  { who: 'anonymous', bindIdentity: { kind: 'anonymous' }, sees: ['uid'] },
  { who: 'the user', bindIdentity: pia, sees: ['cn', 'cn;lang-fi', 'sn', 'uid'] },
  {
    who: 'the user by proxy',
    bindIdentity: { kind: 'proxy', dn: PIA },
    sees: ['cn', 'cn;lang-fi', 'sn', 'uid'],
  },
])(
  "the server's rules for $who hold for every operation, and after a reconnect",
  async ({ bindIdentity, sees }) => {
    const proxy = await closing(startProxy(slapd.url));
    const { read, search, source } = await connect({ ...service, url: proxy.url });
    const self = sees.includes('sn');
    for (let round = 0; round < 2; round++) {
      expect(
        Object.keys(valuesOf((await read([PIA], ['uid', 'cn', 'sn'], { bindIdentity }))[0])).sort(),
      ).toEqual(sees);
      expect(dnsOf((await search('(sn=Aho)', {}, { bindIdentity })).entries)).toEqual(self ? [PIA] : []);
      const compared = source
        .open({ bindIdentity })
        .compare(source.serverInfo.subschema.dn(PIA), 'sn', 'Aho');
      expect(await Promise.resolve(compared).catch(({ code }) => code)).toBe(self || 'FORBIDDEN');
      proxy.cut();
    }
  },
);

test.each([
  { password: 'wrong', binds: 1 },
  { password: '', binds: 0 },
  { password: 'hush\0', binds: 0 },
])(
  'the password $password is UNAUTHENTICATED, even beside a connection with the right one',
  async ({ password, binds }) => {
    const { read } = await connect(service);
    await read([PIA], [], { bindIdentity: pia });
    const from = slapd.log().length;
    await expect(read(staff(250), [], { bindIdentity: { ...pia, password } })).rejects.toMatchObject({
      code: 'UNAUTHENTICATED',
    });
    // The service account's pool may still be growing in the background.
    expect(logged(from, / BIND dn=(?!"cn=service).* method=/g)).toBe(binds);
  },
);

test('a proxy that the server denies is FORBIDDEN, and a second control is refused', async () => {
  const { read, search } = await connect(service);
  await expect(read([PIA, STAFF], [], { bindIdentity: { kind: 'proxy', dn: IFE } })).rejects.toMatchObject({
    code: 'FORBIDDEN',
  });
  const controls = [{ oid: '2.16.840.1.113730.3.4.18', critical: true, value: Buffer.from('') }];
  await expect(
    search('(uid=pia)', { options: { controls } }, { bindIdentity: { kind: 'proxy', dn: PIA } }),
  ).rejects.toMatchObject({ code: 'BAD_USER_INPUT' });
});

test('start-up detects whether the server offers proxied authorization', async () => {
  const [offers, lacks] = [
    await connect(service),
    await connect({ url: (await closing(startFakeLdap())).url }),
  ];
  expect(() => requireProxiedAuthorization(offers.source.serverInfo)).not.toThrow();
  expect(() => requireProxiedAuthorization(lacks.source.serverInfo)).toThrow(/does not offer/);
});

test('a bind identity that cannot search by DN still gets every entry, and slows no other', async () => {
  const { read, operations } = await connect(service);
  expect(dnsOf(await read(staff(5), [], { bindIdentity: pia }))).toEqual(staff(5));
  operations.length = 0;
  expect(dnsOf(await read(staff(5)))).toEqual(staff(5));
  expect(operations).toHaveLength(1);
});

test("users' connections are bounded, and closing one fails no read", async () => {
  const { read } = await connect(service);
  const from = slapd.log().length;
  const own = staff(250).map(async (dn) =>
    valuesOf((await read([dn], ['sn'], { bindIdentity: { kind: 'user', dn, password: 'staff' } }))[0]),
  );
  expect(await Promise.all(own)).toEqual(Array(250).fill({ sn: ['Staff'] }));
  await expect
    .poll(() => logged(from, / ACCEPT /g) - logged(from, / fd=\d+ closed/g))
    .toBeLessThanOrEqual(200);
});

test.each([
  { given: 'the right password', name: PIA, password: 'hush', is: true, binds: 1 },
  { given: 'a wrong password', name: PIA, password: 'Hush', is: false, binds: 1 },
  { given: 'an unknown name', name: `uid=no,${B}`, password: 'hush', is: false, binds: 1 },
  { given: 'an empty password', name: PIA, password: '', is: false, binds: 0 },
  { given: 'a NUL in the password', name: PIA, password: 'hush\0x', is: false, binds: 0 },
  { given: 'a huge password', name: PIA, password: 'x'.repeat(300_000), is: false, binds: 0 },
  { given: 'a blank name', name: ' ', password: 'hush', is: false, binds: 0 },
])('a login with $given is $is', async ({ name, password, is, binds }) => {
  const { source } = await connect(service);
  const from = slapd.log().length;
  expect(await acceptsBind(source, name, password)).toBe(is);
  expect(logged(from, / BIND dn=(?!"uid=u\d|"cn=service).* method=/g)).toBe(binds);
});

test('many logins at once share a few connections, and reads stay bound as the service account', async () => {
  const { source, read } = await connect({ ...service, pool: { size: 3 } });
  const from = slapd.log().length;
  const areRight = Array.from({ length: 100 }, (_, index) => index % 3 === 0);
  expect(await Promise.all(areRight.map((right) => acceptsBind(source, PIA, right ? 'hush' : 'no')))).toEqual(
    areRight,
  );
  expect(logged(from, / ACCEPT /g)).toBeLessThanOrEqual(3);
  expect(valuesOf((await read([PIA], ['sn']))[0])).toEqual({});
});

test.each(['frozen', 'gone', 'busy'])(
  'a login at a server that is %s is an outage, not a refusal',
  async (state) => {
    const fake = await closing(startFakeLdap());
    const proxy = await closing(startProxy(fake.url));
    const { source } = await connect({ url: proxy.url, timeout: '1s' });
    if (state === 'frozen') proxy.freeze();
    if (state === 'gone') await proxy.close();
    fake.bindAnswer = { code: 51 };
    await expect(acceptsBind(source, PIA, 'hush')).rejects.toMatchObject({ code: 'DIRECTORY_UNAVAILABLE' });
  },
);
