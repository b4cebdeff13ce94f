import { afterAll, beforeAll, expect, test } from 'vitest';
import { parseSettings } from '../../../src/config/settings.js';
import { createRuntime } from '../../../src/server/runtime.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { closing } from '../../support/cleanup.js';
import { startGateway, type TestGateway } from '../../support/gateway.js';
import { silentLog } from '../../support/log.js';
import { ADA, BASE, PEOPLE } from '../../support/sample.js';

const PERMISSIVE_MODIFY = '1.2.840.113556.1.4.1413';
const [SORT_REQUEST, SORT_RESPONSE] = ['1.2.840.113556.1.4.473', '1.2.840.113556.1.4.474'];
const UNKNOWN = '1.3.6.1.4.1.99999.1';
const auth = { anonymous: true, rules: [{ to: 'anonymous', can: ['read', 'write'] }] } as const;

let slapd: Slapd;
let gateway: TestGateway;
beforeAll(async () => {
  slapd = await startSlapd({
    modules: ['sssvlv'],
    access: 'access to * by users write',
    databaseConfig: 'overlay sssvlv',
  });
  const allowed = {
    allowedWriteControls: [PERMISSIVE_MODIFY, UNKNOWN],
    allowedControls: [SORT_REQUEST, SORT_RESPONSE],
  };
  gateway = await startGateway({ ldap: { ...slapd.ldapSettings, ...allowed }, writes: true, auth });
});
afterAll(() => gateway.close().then(slapd.close));

const addCity = (controls: string) =>
  gateway.query(
    `mutation { modifyEntry(dn: "${ADA}", changes: { operation: ADD, name: "l", values: "Lisbon" }, controls: [${controls}]) { dn } }`,
  );

test('an allowed control reaches the server, and is audited', async () => {
  expect((await addCity('')).errors?.[0]?.extensions.code).toBe('ALREADY_EXISTS');
  expect(await addCity(`{ oid: "${PERMISSIVE_MODIFY}" }`)).toEqual({ data: { modifyEntry: { dn: ADA } } });
  expect(gateway.logs.map(({ audit }) => audit)).toContainEqual(
    expect.objectContaining({ operation: 'modify', controls: [PERMISSIVE_MODIFY] }),
  );
});

test.each([
  `addEntry(dn: "ou=new,${BASE}", attributes: { name: "objectClass", values: "organizationalUnit" }, CONTROLS) { dn }`,
  `moveEntry(dn: "${ADA}", newRdn: "uid=ada", CONTROLS) { dn }`,
  `deleteEntry(dn: "${ADA}", CONTROLS)`,
])('a critical control that the server lacks stops %s', async (field) => {
  const { errors } = await gateway.query(
    `mutation { ${field.replace('CONTROLS', `controls: { oid: "${UNKNOWN}", critical: true }`)} }`,
  );
  expect(errors?.[0]?.extensions.ldap.name).toBe('unavailableCriticalExtension');
});

test('a control that is allowed only for reads is refused', async () => {
  expect((await addCity(`{ oid: "${SORT_REQUEST}" }`)).errors?.[0]).toMatchObject({
    message: `The control "${SORT_REQUEST}" is not allowed on writes. Leave it out, or list it in ldap.allowedWriteControls.`,
    extensions: { code: 'FORBIDDEN' },
  });
});

test('a control that would get around hide or the rules cannot be allowed', () => {
  for (const oid of ['1.3.6.1.1.13.2', '2.16.840.1.113730.3.4.18', '1.2.840.113556.1.4.805'])
    expect(() => parseSettings({ ldap: { ...slapd.ldapSettings, allowedWriteControls: oid } })).toThrow(
      `The control ${oid} cannot be allowed`,
    );
});

test('the response controls of a search are in extensions, if their OID is listed', async () => {
  // SEQUENCE { SEQUENCE { "createTimestamp" } }
  const value = Buffer.from('\x30\x13\x30\x11\x04\x0fcreateTimestamp', 'latin1').toString('base64');
  const query = `{ people(base: "${PEOPLE}", filter: "(uid=ada*)", options: { controls: { oid: "${SORT_REQUEST}", value: "${value}" } }) { totalCount } }`;
  const { extensions } = await gateway.query(query);
  expect(extensions.controls).toContainEqual({ operation: 'search', oid: SORT_RESPONSE, value: 'MAMKAQA=' });
  const unlisted = await closing(
    startGateway({ ldap: { ...slapd.ldapSettings, allowedControls: SORT_REQUEST } }),
  );
  expect(await unlisted.query(query)).toEqual({ data: { people: { totalCount: expect.any(Number) } } });
});

test('the response control of a write is in extensions', async () => {
  // Post-read is the one control to which slapd responds on an ordinary write, and the settings refuse it.
  const POST_READ = '1.3.6.1.1.13.2';
  const input = { ldap: slapd.ldapSettings, writes: true, auth };
  const settings = parseSettings(input);
  const runtime = await createRuntime(
    { ...settings, ldap: { ...settings.ldap, allowedWriteControls: [POST_READ] } },
    silentLog,
  );
  const { query } = await closing(startGateway(input, runtime));
  const value = Buffer.from('\x30\x07\x04\x05title', 'latin1').toString('base64');
  const { extensions } =
    await query(`mutation { modifyEntry(dn: "${ADA}", changes: { operation: REPLACE, name: "title", values: "Pilot" },
    controls: { oid: "${POST_READ}", value: "${value}" }) { dn } }`);
  expect(extensions.controls).toEqual([{ operation: 'modify', oid: POST_READ, value: expect.any(String) }]);
  expect(Buffer.from(extensions.controls[0].value, 'base64').toString()).toContain('Pilot');
});

test("a write's referral is in its error, and with no allowed control there is no argument", async () => {
  const provider = 'ldap://provider.example.com';
  const copy = await closing(
    startSlapd({ databaseConfig: `updatedn "cn=replicator,${BASE}"\nupdateref ${provider}` }),
  );
  const { query } = await closing(startGateway({ ldap: copy.ldapSettings, writes: true, auth }));
  const { errors } = await query(`mutation { deleteEntry(dn: "${ADA}") }`);
  expect(errors?.[0]?.extensions).toMatchObject({
    code: 'DIRECTORY_ERROR',
    referrals: [`${provider}/${ADA}`],
  });
  expect(errors?.[0]?.message).toContain(`It refers to "${provider}/${ADA}".`);
  expect(
    (await query(`mutation { deleteEntry(dn: "${ADA}", controls: []) }`)).errors?.[0]?.message,
  ).toContain('Unknown argument');
});
