import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { layerOf } from '../../src/config/layer.js';
import { loadSettings } from '../../src/config/load-settings.js';
import { scratchFolder } from '../support/cleanup.js';

const folder = scratchFolder();

function write(name: string, content: string | Buffer): string {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

interface Layers {
  file?: string | Buffer;
  env?: Record<string, string>;
  flags?: object;
}

async function load({ file = '', env = {}, flags }: Layers) {
  const { settings, warnings } = await loadSettings({
    file: write('s.yaml', file),
    env,
    flags: layerOf(flags),
  });
  return { ...settings, warnings };
}

function errorMessage(layers: Layers): Promise<string> {
  return load(layers).then(
    () => 'accepted',
    (error) => `${error.name}: ${error.message.replaceAll(`${folder}/`, '')}`,
  );
}

const BIND = 'ldap:\n  url: h\n  bindDn: cn=Zoë\n';

test('flags override variables, which override the file', async () => {
  const { limits } = await load({
    file: 'limits: { depth: 1, aliases: 1, scan: 1 }',
    env: { DIRGRAPH_LIMITS_DEPTH: '2', DIRGRAPH_LIMITS_ALIASES: '2', DIRGRAPH_LIMITS_SCAN: '' },
    flags: { limits: { depth: 3 } },
  });
  expect(limits).toMatchObject({ depth: 3, aliases: 2, scan: 1 });
});

test("a higher layer's source replaces a lower one's", async () => {
  const files = await load({ file: `${BIND}  bindPasswordFile: absent`, flags: { ldif: 'a.ldif' } });
  expect([files.ldif, files.ldap.url, files.ldap.bindDn]).toEqual([['a.ldif'], [], undefined]);
  const server = await load({ file: 'ldif: a.ldif', env: { DIRGRAPH_LDAP_URL: 'h' } });
  expect([server.ldif, server.ldap.url]).toEqual([[], ['ldap://h:389']]);
});

test('a variable turns off a section that the file turned on', async () => {
  const { redis } = await load({
    file: 'redis: { tls: { caFile: ca } }',
    env: { DIRGRAPH_REDIS_TLS: 'false' },
  });
  expect(redis.tls).toBeUndefined();
});

test("a secret's file that lost to a higher layer is not read", async () => {
  const env = { DIRGRAPH_LDAP_BIND_PASSWORD: 'pw' };
  expect((await load({ file: `${BIND}  bindPasswordFile: absent`, env })).ldap.bindPassword).toBe('pw');
});

test('paths in a file are relative to it', async () => {
  expect((await load({ file: 'ldif: [a.ldif, /b.ldif]' })).ldif).toEqual([join(folder, 'a.ldif'), '/b.ldif']);
});

test('a key with no value is the default', async () => {
  const file = 'server:\nldap:\n  url:\n  tls: { verify: , caFile: }\ncache:\n  entryTtl:\n    default:\n';
  expect(await load({ file })).toEqual(await load({}));
});

const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const SAVED = [
  { as: 'UTF-8 with a mark', save: (text: string) => `\uFEFF${text}` },
  { as: 'CRLF', save: (text: string) => text.replaceAll('\n', '\r\n') },
  { as: 'CR', save: (text: string) => text.replaceAll('\n', '\r') },
  { as: 'UTF-16', save: (text: string) => utf16(`\uFEFF${text}`) },
  { as: 'UTF-16 with no mark', save: utf16 },
  { as: 'big-endian UTF-16', save: (text: string) => utf16(`\uFEFF${text}`).swap16() },
];

test.each(SAVED)('settings and a password saved as $as', async ({ save }) => {
  write('password', save(' pâss \n'));
  const { ldap } = await load({ file: save(`${BIND}  bindPasswordFile: password\n`) });
  expect(ldap).toMatchObject({ bindDn: 'cn=Zoë', bindPassword: ' pâss ' });
});

test('JSON may be indented with tabs', async () => {
  const file = JSON.stringify({ $schema: 's.json', server: { port: 1, graphiql: false } }, null, '\t');
  expect((await load({ file })).server).toMatchObject({ port: 1, graphiql: false });
});

test.each(['0123', '1e3', '0x1F', '1.10', 'True', '12345678901234567890'])(
  'the password %s is kept as typed',
  async (password) => {
    expect((await load({ file: `${BIND}  bindPassword: ${password}` })).ldap.bindPassword).toBe(password);
  },
);

test.each([
  ['DIRGRAPH_LDAP_URL', 'a, b c', { ldap: { url: ['ldap://a:389', 'ldap://b:389', 'ldap://c:389'] } }],
  ['DIRGRAPH_LDAP_URL', '[::1]:1389', { ldap: { url: ['ldap://[::1]:1389'] } }],
  [
    'DIRGRAPH_LDAP_URL',
    'ldap://a/dc=x,dc=y,ldap://b',
    { ldap: { url: ['ldap://a:389', 'ldap://b:389'], baseDn: ['dc=x,dc=y'] } },
  ],
  ['DIRGRAPH_HIDE_UNDER', 'ou=a,dc=x', { hide: { under: ['ou=a,dc=x'] } }],
  [
    'DIRGRAPH_HIDE_UNDER',
    'ou=a\\;b,dc=x; ou="c;d",dc=x',
    { hide: { under: ['ou=a\\;b,dc=x', 'ou="c;d",dc=x'] } },
  ],
  ['DIRGRAPH_HIDE_UNDER', '["ou=a,dc=x", "dc=y"]', { hide: { under: ['ou=a,dc=x', 'dc=y'] } }],
  ['DIRGRAPH_SCHEMA_LINKS', '{"a": {"to": "Person"}}', { schema: { links: { a: { to: 'Person' } } } }],
  ['DIRGRAPH_CACHE_ENTRY_TTL', '1s', { cache: { entryTtl: { default: 1000 } } }],
  ['DIRGRAPH_REDIS_PASSWORD', '[a,b]', { redis: { password: '[a,b]' } }],
])('%s=%s', async (name, value, expected) => {
  expect(await load({ env: { [name]: value } })).toMatchObject(expected);
});

test("unknown variables and Kubernetes's own are warnings", async () => {
  const { server, warnings } = await load({
    env: { DIRGRAPH_LDAP_BINDDN: 'x', DIRGRAPH_SERVER_PORT: 'tcp://192.0.2.1:80' },
  });
  expect(server.port).toBe(4000);
  expect(warnings).toEqual([
    'DIRGRAPH_LDAP_BINDDN is not a setting, and is ignored. Did you mean "DIRGRAPH_LDAP_BIND_DN"?',
    expect.stringContaining('Kubernetes'),
  ]);
});

test.each<[Layers, string]>([
  [{ file: 'ldap:\n\turl: h' }, 's.yaml, line 2: It is indented with a tab'],
  [{ file: 'log:\n  level:\u00a0info' }, 's.yaml, line 2: It has a no-break space'],
  [{ file: '```yaml\nlog:\n```' }, 's.yaml, line 1: This is a Markdown fence.'],
  [{ file: 'log: {}\nlog: {}' }, 's.yaml, line 2: This key is given twice.'],
  [{ file: '\nldap:\n  ulr:' }, '"ldap.ulr" (s.yaml, line 3) is not a setting. Did you mean "url"?'],
  [{ file: 'server:\n  port: http' }, 'server.port (s.yaml, line 2): "http" is not a whole number'],
  [{ file: 'ldap:\n  timeout: 10' }, '"10" is not a duration.'],
  [{ file: 'hide:\n  under: [ou=a,dc=x]' }, 'line 2: Within [ ], a comma ends a value.'],
  [{ file: Buffer.from('# Zoë\n', 'latin1') }, 'neither UTF-8 nor UTF-16'],
  [
    { env: { DIRGRAPH_SERVER_GRAPHIQL: 'maybe' } },
    'DIRGRAPH_SERVER_GRAPHIQL: "maybe" is neither true nor false.',
  ],
  [{ env: { DIRGRAPH_LDIF: '["a"' } }, 'DIRGRAPH_LDIF begins like JSON but is not.'],
  [
    { env: { DIRGRAPH_LDAP_START_TLS: '1' } },
    'DIRGRAPH_LDAP_START_TLS is for an LDAP server, but no URL is set.',
  ],
  [{ env: { DIRGRAPH_LDAP_BASE_DN: 'dc=x' } }, 'DIRGRAPH_LDAP_BASE_DN needs a directory.'],
  [{ file: `${BIND}  bindPassword: a\n  bindPasswordFile: b` }, 'cannot be used together'],
])('%j is refused', async (layers, message) => {
  expect(await errorMessage(layers)).toContain(message);
});

test.each<Layers>([
  ...[
    '!hunter2',
    '*hunter2',
    '&hunter2',
    '@hunter2',
    '"hunter2',
    'hunter2: x',
    '[hunter2]',
    '"\\hunter2"',
  ].map((password) => ({ file: `${BIND}  bindPassword: ${password}\n` })),
  { file: 'ldap: { url: h, bindPassword: a,hunter2 }' },
  { file: 'ldap: { url: h, bindPassword:hunter2 }' },
  { file: `${BIND}  bindPasswordFile: hunter2` },
  { env: { DIRGRAPH_LDAP_URL: 'ldap://admin:hunter2@h' } },
  { env: { DIRGRAPH_LDAP_URL: 'ldap://admin:hunter2,x@h' } },
  { env: { DIRGRAPH_REDIS_URL: 'redis://:hunter2#@h' } },
  { env: { DIRGRAPH_REDIS_CLUSTER: 'redis://:hunter2@h:1' } },
])('the refusal of %j holds no secret', async (layers) => {
  const message = await errorMessage(layers);
  expect(message).toMatch(/^SetupError/);
  expect(message).not.toContain('unter2');
});
