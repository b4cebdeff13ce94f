import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseSettings } from '../../../src/config/settings.js';
import { openLdifSource } from '../../../src/directory/ldif/ldif-source.js';
import { attributeListFor } from '../../../src/directory/attribute-list.js';
import type { Source } from '../../../src/directory/source.js';
import type { Value } from '../../../src/ldap/entry.js';
import { folderOf } from '../../support/cleanup.js';
import { recordingLog, silentLog } from '../../support/log.js';
import { dnsFound, openDump, record, search } from './dumps.js';

const B = 'dc=wren,dc=test';
const PIA = `uid=pia,${B}`;
const pia = (...lines: string[]): string => record(PIA, 'objectClass: inetOrgPerson', ...lines);
const entries = (...dns: string[]): string => dns.map((dn) => record(dn, 'objectClass: top')).join('');
const openPath = (ldif: string | string[]): Promise<Source> =>
  openLdifSource(parseSettings({ ldif }), silentLog);

async function valuesOf(source: Source, attribute: string): Promise<readonly Value[]> {
  const found = await search(source, { attributeList: attributeListFor([attribute]) });
  return found.entries.flatMap((entry) => entry.values(attribute.toLowerCase()));
}

describe('base DNs', () => {
  test.each([
    ['children before parents', [PIA, B], [B]],
    ['no base entry', [`ou=a,${B}`, `cn=x,ou=b,${B}`], [B]],
    ['two trees', [B, 'dc=lark,dc=test', 'o=Lark,c=FI'], [B, 'dc=lark,dc=test', 'o=Lark,c=FI']],
    ['no organization entry', ['cn=x,ou=a,o=Lark', 'cn=y,ou=b,o=Lark'], ['o=Lark']],
    ['no domain at all', ['cn=x,ou=a', 'cn=y,ou=a'], ['ou=a']],
  ])('are found with %s', async (_, dns, bases) => {
    const source = await openDump(entries(...dns));
    expect(source.serverInfo.baseDns.map(String)).toEqual(bases);
    const found = await Promise.all(bases.map((base) => dnsFound(source, { base })));
    expect(found.flat()).toEqual(dns);
  });

  test('bound what is served', async () => {
    const outsider = `cn=x\\,ou=sales,${B}`;
    const source = await openDump(entries(`ou=sales,${B}`, outsider), { ldap: { baseDn: `ou=sales,${B}` } });
    expect(await dnsFound(source)).toEqual([`ou=sales,${B}`]);
    expect(
      await source.open({}).read([source.serverInfo.subschema.dn(outsider)], attributeListFor([])),
    ).toEqual([null]);
  });

  test('must hold something', async () => {
    await expect(openDump(pia(), { ldap: { baseDn: 'dc=lark' } })).rejects.toThrow(
      `No entry of the LDIF lies under the base DN "dc=lark". Its entries are under "${B}"`,
    );
  });
});

describe('files', () => {
  test('of a folder are read by name, each once, and schema and root DSE records are not served', async () => {
    const folder = folderOf({
      'b.LDF': pia('tag: 7'),
      'a.ldif': entries(B),
      'dse.ldif': record('', 'objectClass: OpenLDAProotDSE'),
      'schema.ldif': record(
        'cn={4}site,cn=schema,cn=config',
        "olcAttributeTypes: {0}( 1.2.3 NAME 'tag' SUP uidNumber )",
      ),
      '._a.ldif': 'junk',
      'notes.txt': 'junk',
    });
    const source = await openPath([folder, join(folder, 'a.ldif')]);
    const { baseDns, subschema, vendor } = source.serverInfo;
    expect([baseDns.length, vendor.name, subschema.attribute('tag')?.kind]).toEqual([
      1,
      'openldap',
      'integer',
    ]);
    expect(await dnsFound(source)).toEqual([B, PIA]);
  });

  test('take definitions from schema.subschema', async () => {
    const folder = folderOf({ s: record('cn=schema', "attributeTypes: ( 1.2.3 NAME 'tag' SUP uidNumber )") });
    const source = await openDump(pia('tag: 7'), { schema: { subschema: join(folder, 's') } });
    expect(source.serverInfo.subschema.attribute('tag')?.kind).toBe('integer');
  });

  test.each([
    [
      'one DN twice',
      pia() + entries(`UID=Pia, ${B}`),
      /a\.ldif, line 4: "UID=Pia.*" is already the entry at line 1/,
    ],
    ['a malformed DN', entries('cn=Lee, Ann,dc=t'), /a\.ldif, line 1: The DN .* at character 12/],
    ['no entries', '# nothing\n', /There are no entries in/],
  ])('with %s are refused', async (_, ldif, message) => {
    await expect(openDump(ldif)).rejects.toThrow(message);
  });

  test('must exist', async () => {
    await expect(openPath(join(folderOf({}), 'a.ldif'))).rejects.toThrow(/a\.ldif" does not exist/);
    await expect(openPath(folderOf({}))).rejects.toThrow('holds no .ldif or .ldf file');
  });

  test('give an identity by their content', async () => {
    const [a, same, other] = await Promise.all(['a', 'a', 'b'].map((sn) => openDump(pia(`sn: ${sn}`))));
    expect(same!.serverInfo.identity).toBe(a!.serverInfo.identity);
    expect(other!.serverInfo.identity).not.toBe(a!.serverInfo.identity);
  });
});

describe('a value from a URL', () => {
  function openWith(url: (folder: string) => string): Promise<Source> {
    const outer = folderOf({ 'outside.jpg': 'outside' });
    const folder = folderOf({ 'a.ldif': pia(`jpegPhoto:< ${url(outer)}`), 'photos/p ia.jpg': 'inside' });
    symlinkSync(join(outer, 'outside.jpg'), join(folder, 'link.jpg'));
    return openPath(folder);
  }

  test("is read from within the LDIF's folder", async () => {
    expect(await valuesOf(await openWith(() => 'file:photos/p%20ia.jpg'), 'jpegPhoto')).toEqual([
      Buffer.from('inside'),
    ]);
  });

  test.each<[string, (outer: string) => string]>([
    ['an absolute path', (outer) => `file://${outer}/outside.jpg`],
    ['a path upwards', (outer) => `file:../${outer.split('/').at(-1)}/outside.jpg`],
    ['a link that leads out', () => 'file:link.jpg'],
    ['a folder', () => 'file:photos'],
    ['another scheme', () => 'data:,outside'],
  ])('is refused with %s', async (_, url) => {
    await expect(openWith(url)).rejects.toThrow(/a\.ldif, line 3: "\w+:.*" is refused/);
  });

  test('is named when it is missing', async () => {
    await expect(openWith(() => 'file:gone.jpg')).rejects.toThrow('"file:gone.jpg" names no file');
  });
});

describe('what no schema defines', () => {
  test('is defined by its use', async () => {
    const lines = [`pilot: ${PIA}`, 'pilot:', 'formula: a=b', 'firmware:: AAE=', 'motto:: w5g=', 'cn: k'];
    const source = await openDump(record(`cn=k,${B}`, 'objectClass: wrenKite', ...lines));
    const kite = source.serverInfo.subschema.objectClass('wrenKite')!;
    expect(kite.kind).toBe('structural');
    expect(Object.fromEntries(kite.may.map(({ name, kind }) => [name, kind]))).toEqual({
      cn: 'string',
      pilot: 'dn',
      formula: 'string',
      firmware: 'binary',
      motto: 'string',
    });
    expect(await dnsFound(source, { filter: `(&(pilot=UID=Pia, ${B})(motto=ø*))` })).toHaveLength(1);
  });

  test('is auxiliary if it never stands alone', async () => {
    const { serverInfo } = await openDump(pia('objectClass: wrenStaff', 'badge: 7', 'cn: Pia'));
    expect(serverInfo.subschema.objectClass('wrenStaff')).toMatchObject({
      kind: 'auxiliary',
      may: [{ name: 'badge' }],
    });
  });

  test("joins an entry's class, as does any attribute held outside it", async () => {
    const { serverInfo } = await openDump(pia('badge: 7', 'uidNumber: 7'));
    const names = serverInfo.subschema.objectClass('inetOrgPerson')!.may.map(({ name }) => name);
    expect(names).toEqual(expect.arrayContaining(['badge', 'uidNumber', 'mail']));
  });
});

test('secrets are dropped, under any name', async () => {
  const names = ['userPassword', '2.5.4.35;x-old', 'wrenPassword'];
  const source = await openDump(pia(...names.map((name) => `${name}: hunter2`)));
  expect((await search(source, { attributeList: attributeListFor(names) })).entries[0]!.attributes.size).toBe(
    0,
  );
  expect(await dnsFound(source, { filter: '(|(userPassword=*)(:caseExactMatch:=hunter2))' })).toEqual([]);
  expect(() =>
    source.open({}).compare(source.serverInfo.subschema.dn(PIA), 'userPassword', 'hunter2'),
  ).toThrow('holds secrets');
});

test('entries with no objectClass are found, with a warning', async () => {
  const log = recordingLog();
  expect(await dnsFound(await openDump(record(PIA, 'cn: Pia'), {}, log))).toEqual([PIA]);
  expect(log.lines.map(({ msg }) => msg)).toEqual([expect.stringContaining('no objectClass for 1')]);
});

test("db2ldif's replication state is left out", async () => {
  const gone = record(`nsuniqueid=1,uid=gone,${B}`, 'objectClass;vucsn-5f01: nsTombstone');
  const source = await openDump(
    pia('mail;adcsn-5f01;vucsn-5f01: new', 'mail;vdcsn-5f01;deleted: old') + gone,
  );
  expect(await valuesOf(source, 'mail')).toEqual(['new']);
  expect(await dnsFound(source)).toEqual([PIA]);
});

describe('an Active Directory dump', () => {
  test.each([
    ['base64', 'objectGUID:: QUJDREVGR0hJSktMTU5PUA==', 'objectSid:: AQIAAAAAAAUgAAAAIAIAAA=='],
    ['text', 'objectGUID: 44434241-4645-4847-494a-4b4c4d4e4f50', 'objectSid: S-1-5-32-544'],
  ])('is recognised, with identifiers as %s', async (_, guid, sid) => {
    const source = await openDump(record(PIA, 'changetype: add', 'objectClass: user', guid, sid));
    expect(source.serverInfo.vendor.name).toBe('activeDirectory');
    expect(await valuesOf(source, 'objectGUID')).toEqual([Buffer.from('ABCDEFGHIJKLMNOP')]);
    expect(await dnsFound(source, { filter: '(&(objectClass=person)(objectSid=S-1-5-32-544))' })).toEqual([
      PIA,
    ]);
  });

  test.each([
    ['finished', ['0-0', '1-*'], []],
    ['unfinished', ['0-0', '1-1'], ['INCOMPLETE']],
    ['broken', ['0-0', '2-*'], ['INCOMPLETE']],
  ])('joins %s ranges', async (_, ranges, codes) => {
    const log = recordingLog();
    const lines = ranges.map((range, index) => `member;range=${range}: cn=${index},${B}`);
    const source = await openDump(
      record(`cn=g,${B}`, 'objectClass: group', 'sAMAccountName: g', ...lines),
      {},
      log,
    );
    expect(await valuesOf(source, 'member')).toEqual([`cn=0,${B}`, `cn=1,${B}`]);
    expect((await search(source)).warnings.map(({ code }) => code)).toEqual(codes);
    expect(log.lines.map(({ msg }) => msg)).toEqual(
      codes.map(() => expect.stringContaining('line 1: the dump is cut short')),
    );
  });
});
