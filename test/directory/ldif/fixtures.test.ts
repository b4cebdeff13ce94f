// Inline LDIF, and the definitions of a schema snapshot.

import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parseSettings, type SettingsInput } from '../../../src/config/settings.js';
import { openLdifSource } from '../../../src/directory/ldif/ldif-source.js';
import { createSnapshot, printSnapshot } from '../../../src/directory/snapshot.js';
import { createGateway } from '../../../src/index.js';
import { loadClassesInUse, openSource } from '../../../src/server/bootstrap.js';
import { startSlapd } from '../../servers/slapd.js';
import { folderOf } from '../../support/cleanup.js';
import { silentLog } from '../../support/log.js';
import { BASE } from '../../support/sample.js';
import { dnsFound, record } from './dumps.js';

const account = (uid: string) => record(`uid=${uid},${BASE}`, 'objectClass: account', `uid: ${uid}`);
const open = async (ldif: unknown) => openLdifSource(parseSettings({ ldif }), silentLog);

test('texts and files are read in the order given', async () => {
  const source = await open([
    { text: account('a') },
    folderOf({ 'b.ldif': account('b') }),
    { text: account('c') },
  ]);
  expect(await dnsFound(source)).toEqual(['a', 'b', 'c'].map((uid) => `uid=${uid},${BASE}`));
});

test.each([
  { ldif: [{ text: account('a') }, { text: `dn: ${BASE}\nbroken\n` }], message: 'ldif[1].text, line 2' },
  { ldif: [{ text: '' }], message: 'There are no entries in ldif[0].text.' },
  { ldif: [{ txt: 'dn: o=a' }], message: 'It takes a path, or a map whose only key is text.' },
  { ldif: account('a'), message: 'ldif: This is not a path. Write inline LDIF as { text: … }.' },
])('refuses with: $message', async ({ ldif, message }) => {
  await expect(open(ldif)).rejects.toThrow(message);
});

async function snapshotOf(settings: SettingsInput): Promise<string> {
  const source = await openSource(parseSettings(settings), silentLog);
  const snapshot = createSnapshot(source.serverInfo, await loadClassesInUse(source, silentLog));
  await source.close();
  return join(folderOf({ 'a.json': printSnapshot(snapshot) }), 'a.json');
}

async function gatewayFor(settings: SettingsInput) {
  const gateway = await createGateway({ ...settings, writes: true, log: { level: 'silent' } });
  onTestFinished(gateway.close);
  return gateway;
}

test("with a snapshot, a small fixture has the server's GraphQL schema, and enforces its definitions", async () => {
  const slapd = await startSlapd();
  onTestFinished(slapd.close);
  const schema = { snapshot: await snapshotOf({ ldap: slapd.ldapSettings }) };
  const production = await gatewayFor({ ldap: slapd.ldapSettings, cache: { watch: 'off' } });
  const fixture = await gatewayFor({
    ldif: { text: record(BASE, 'objectClass: domain', 'dc: example') },
    schema,
  });
  expect(fixture.sdl).toBe(production.sdl);

  const create = (input: string) =>
    fixture.execute(
      `mutation { createAcmeDevice(parent: "${BASE}", input: ${input}) { acmeCeilingMetres } }`,
      {
        as: 'service',
      },
    );
  expect(await create('{ cn: "kite", acmeCeilingMetres: 300 }')).toEqual({
    data: { createAcmeDevice: { acmeCeilingMetres: 300 } },
  });
});

test('an attribute that the LDIF defines as a secret stays one, whatever the snapshot says', async () => {
  const withDoorCode = (definition: string) => ({
    text:
      record('cn=schema', `attributeTypes: ( 1.2.3 NAME 'doorCode' ${definition} )`) +
      record(`cn=attic,${BASE}`, 'objectClass: device', 'cn: attic', 'doorCode: 4711'),
  });
  const snapshot = await snapshotOf({ ldif: withDoorCode('SUP name') });
  const gateway = await gatewayFor({ ldif: withDoorCode('SUP userPassword'), schema: { snapshot } });
  const response = JSON.stringify(
    await gateway.execute(`{ entry(dn: "cn=attic,${BASE}") { ldif } }`, { as: 'service' }),
  );
  expect(response).toContain('cn: attic');
  expect(response).not.toContain('4711');
});
