import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { getIntrospectionQuery } from 'graphql';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { readSnapshot } from '../../src/directory/snapshot.js';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing, scratchFolder } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { ADA, BASE, DEVICE, PASSWORD } from '../support/sample.js';
import { envOf } from './support.js';

const VERSION_1 = fileURLToPath(new URL('fixtures/version-1.snapshot', import.meta.url));
const folder = scratchFolder();
const snapshot = join(folder, 'saved.json');
const ROOM = `cn=attic,${BASE}`;
const ADA_TITLE = `{ entry(dn: "${ADA}") { ... on Person { title } } }`;

let slapd: Slapd;
beforeAll(async () => {
  slapd = await startSlapd({
    modules: ['syncprov'],
    databaseConfig: 'overlay syncprov',
    schema: `attributetype ( 1.3.6.1.4.1.32473.9.1 NAME ( 'doorCode' 'doorPassword' ) SUP description )
objectclass ( 1.3.6.1.4.1.32473.9.2 NAME 'locked' AUXILIARY MAY doorCode )`,
    extraLdif: `dn: ${ROOM}\nobjectClass: room\nobjectClass: locked\ncn: attic\ndoorCode: 4711\n`,
  });
  const saved = await runCli(['schema', '--save', snapshot], { env: envOf(slapd) });
  expect(saved).toEqual({ code: 0, stdout: '', stderr: '' });
});
afterAll(() => slapd.close());

const pinned = (file = snapshot, more = {}): Promise<TestGateway> =>
  closing(startGateway({ ldap: slapd.ldapSettings, schema: { snapshot: file }, ...more }));
const readiness = async ({ origin }: TestGateway): Promise<number> =>
  (await fetch(`${origin}/readyz`)).status;

let edits = 0;
function edited(change: (text: string) => string): string {
  const file = join(folder, `edited-${++edits}.json`);
  writeFileSync(file, change(readFileSync(snapshot, 'utf8')));
  return file;
}

async function whileDown<T>(work: () => Promise<T>): Promise<T> {
  await slapd.stop();
  try {
    return await work();
  } finally {
    await slapd.start();
  }
}

describe('the file', () => {
  test('is the same each time, comes from the server though a snapshot is set, and names no account', async () => {
    const again = edited(() => 'to be replaced');
    await runCli(['schema', '--save', again], {
      env: { ...envOf(slapd), DIRGRAPH_SCHEMA_SNAPSHOT: VERSION_1 },
    });
    const text = readFileSync(again, 'utf8');
    expect(text).toBe(readFileSync(snapshot, 'utf8'));
    for (const word of [PASSWORD, slapd.bindDn, slapd.url]) expect(text).not.toContain(word);
    expect(readdirSync(folder).filter((name) => name.endsWith('.tmp'))).toEqual([]);
  });

  test('of version 1 is served', async () => {
    const gateway = await pinned(VERSION_1);
    expect(
      await gateway.data(`{ entry(dn: "${DEVICE}") { ... on AcmeDevice { cn acmeCeilingMetres } } }`),
    ).toEqual({
      entry: { cn: 'albatross', acmeCeilingMetres: 12950 },
    });
  });

  test.each([
    {
      is: 'newer',
      change: (text: string) => text.replace('"version": 1', '"version": 2'),
      says: /version 2.*Upgrade dirgraph/,
    },
    { is: 'cut short', change: (text: string) => text.slice(0, 500), says: /not JSON, or is cut short/ },
    { is: 'other JSON', change: () => 'null', says: /not a dirgraph snapshot/ },
    {
      is: 'without a part',
      change: (text: string) => text.replace('"objectClasses"', '"x"'),
      says: /"definitions.objectClasses" is missing/,
    },
    {
      is: 'with a bad DN',
      change: (text: string) => text.replace(BASE, 'example'),
      says: /"baseDns.0" is missing or malformed/,
    },
  ])('that is $is is explained', ({ change, says }) => {
    expect(() => readSnapshot(edited(change))).toThrow(says);
  });

  test('that cannot be written is a usage error', async () => {
    const { code, stderr } = await runCli(['schema', '--save', join(folder, 'absent', 'a.json')]);
    expect({ code, stderr }).toEqual({
      code: 2,
      stderr: expect.stringMatching(/^dirgraph: Cannot write .*ENOENT/),
    });
  });
});

describe('a gateway with a snapshot', () => {
  test('has the same schema as one without, up or down, and does not probe', async () => {
    const schemaOf = async (gateway: Promise<TestGateway>): Promise<unknown> =>
      (await gateway).data(getIntrospectionQuery());
    const live = await schemaOf(closing(startGateway({ ldap: slapd.ldapSettings })));
    const before = slapd.log().length;
    expect(await schemaOf(pinned())).toEqual(live);
    expect(slapd.log().slice(before)).not.toMatch(/objectClass=room/);
    expect(await whileDown(() => schemaOf(pinned()))).toEqual(live);
  });

  test('starts while the directory is down, answers from Redis, and recovers with its feed', async () => {
    const settings = { redis: { url: (await closing(startRedis())).url } };
    const first = await startGateway({ ldap: slapd.ldapSettings, schema: { snapshot }, ...settings });
    const warm = await first.data(ADA_TITLE);
    await first.close();
    const gateway = await whileDown(async () => {
      const started = await pinned(snapshot, settings);
      expect(await readiness(started)).toBe(503);
      expect(await started.data(ADA_TITLE)).toEqual(warm);
      const { errors } = await started.query(`{ entry(dn: "${DEVICE}") { cn } }`);
      expect(errors?.[0]?.extensions.code).toBe('DIRECTORY_UNAVAILABLE');
      return started;
    });
    expect(await readiness(gateway)).toBe(200);
    await expect.poll(() => gateway.logs.some(({ msg }) => msg?.includes('by content sync'))).toBe(true);
    await gateway.data(ADA_TITLE);
    await slapd.modify(`dn: ${ADA}\nchangetype: modify\nreplace: title\ntitle: Pilot\n`);
    await expect.poll(() => gateway.data(ADA_TITLE)).toEqual({ entry: { title: 'Pilot' } });
  });

  test.each([
    { wrong: 'password', ldap: { bindPassword: 'wrong' }, says: /name or password is wrong/ },
    { wrong: 'base DN', ldap: { baseDn: `ou=absent,${BASE}` }, says: /does not exist/ },
  ])('refuses a wrong $wrong at start, or logs it once the directory is back', async ({ ldap, says }) => {
    const settings = { ldap: { ...slapd.ldapSettings, ...ldap } };
    await expect(pinned(snapshot, settings)).rejects.toThrow(says);
    const gateway = await whileDown(() => pinned(snapshot, settings));
    expect(await readiness(gateway)).toBe(503);
    expect(gateway.logs.map(({ msg }) => msg).join('\n')).toMatch(says);
  });

  describe.each([
    {
      snapshot: 'takes it for an ordinary attribute',
      change: (text: string) => text.replace("( 'doorCode' 'doorPassword' )", "'doorCode'"),
    },
    {
      snapshot: 'knows only its supertype',
      change: (text: string) => text.replace(/.*NAME \( 'doorCode'.*\n/, '').replace(' MAY doorCode', ''),
    },
  ])('keeps a secret where the snapshot $snapshot', ({ change }) => {
    const PRY = `{ entry(dn: "${ROOM}") { ldif } search(filter: "(description=4711)") { totalCount } }`;

    test('by withholding it', async () => {
      const { entry, search } = await (await pinned(edited(change))).data(PRY);
      expect(entry.ldif).toContain('cn: attic');
      expect(entry.ldif).not.toContain('4711');
      expect(search.totalCount).toBe(0);
    });

    test('by reading nothing, if it started without the directory', async () => {
      const gateway = await whileDown(() => pinned(edited(change)));
      expect((await gateway.query(PRY)).errors?.[0]?.extensions.code).toBe('DIRECTORY_UNAVAILABLE');
      expect(gateway.logs.map(({ msg }) => msg).join('\n')).toMatch(/secrets in "doorCode".*Restart/);
    });
  });
});

describe('--check', () => {
  const check = (file: string): ReturnType<typeof runCli> =>
    runCli(['schema', '--check', file], { env: envOf(slapd) });

  test('passes a directory that has not changed', async () => {
    expect(await check(snapshot)).toEqual({
      code: 0,
      stdout: 'The directory matches the snapshot.\n',
      stderr: '',
    });
  });

  test('lists an addition, and passes it', async () => {
    const { code, stdout } = await check(edited((text) => text.replace(/ *"acmeDevice": \[\],\n/, '')));
    expect(stdout).toMatch(/The use of acmeDevice is new\..*AcmeDevice was added\..*No client would break/s);
    expect(code).toBe(0);
  });

  test('fails when a type has lost its last entry, which does not affect a gateway with a snapshot', async () => {
    await slapd.modify(`dn: ${ROOM}\nchangetype: delete\n`);
    const { code, stdout } = await check(snapshot);
    expect(stdout).toMatch(/The use of room is gone\..*breaking clients:.* Room was removed\./s);
    expect(code).toBe(1);
    expect(await (await pinned()).data('{ __type(name: "Room") { name } }')).toEqual({
      __type: { name: 'Room' },
    });
  });
});

test('--format mermaid draws the types and their links', async () => {
  const config = join(folder, 'links.yaml');
  writeFileSync(config, 'schema: { links: { acmeMentorUid: { to: Person, by: uid, reverse: mentees } } }');
  const { stdout } = await runCli(['schema', '--format', 'mermaid', '--config', config]);
  expect(stdout.split('\n').map((line) => line.trim())).toEqual(
    expect.arrayContaining([
      'classDiagram',
      '`Person` <|.. `InetOrgPerson`',
      '`Person` --> `Person` : manager, secretary',
      '`InetOrgPerson` --> `Person` : acmeMentorUid',
      '`Person` ..> `Entry` : mentees',
    ]),
  );
});
