/** The gateway against ldapsearch, on every value of the sample. */

import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { type Attribute, type EntryRecord, readRecords } from '../support/records.js';
import { BASE, SAMPLE_SCHEMA_LDIF } from '../support/sample.js';
import { everyFieldOfEveryEntry, serveLdif } from './mapping.js';

const BINARY = new Set(['jpegPhoto', 'userCertificate', 'acmeFirmwareDigest']);

let slapd: Slapd;
const gateways: Record<string, TestGateway> = {};
const answers: Record<string, Awaited<ReturnType<typeof everyFieldOfEveryEntry>>> = {};
let printed: EntryRecord[];

beforeAll(async () => {
  slapd = await startSlapd();
  printed = readRecords(await slapd.ldapsearch(['-b', BASE]));
  for (const [source, input] of Object.entries({ slapd: { ldap: slapd.ldapSettings }, ldif: {} })) {
    gateways[source] = await startGateway(input);
    answers[source] = await everyFieldOfEveryEntry(gateways[source]);
  }
});
afterAll(async () => {
  for (const each of [...Object.values(gateways), slapd]) await each.close();
});

/** Values by attribute, less the password, with bytes in base64. */
function grouped(attributes: Attribute[]): Record<string, string[]> {
  const values: Record<string, string[]> = {};
  for (const [description, value] of attributes) {
    const name = description.replace(';binary', '');
    if (name !== 'userPassword')
      (values[name] ??= []).push(Buffer.from(value).toString(BINARY.has(name) ? 'base64' : 'utf8'));
  }
  return values;
}

/** A stored value as its field shows it. */
function fieldValue(name: string, value: string): unknown {
  if (/^(uidNumber|gidNumber|acmeCeilingMetres)$/.test(name)) return Number(value);
  if (name === 'acmeAirworthy') return value === 'TRUE';
  if (name === 'postalAddress') return value.replaceAll('$', '\n');
  if (/^acme(StartDate|LastFlight)$/.test(name))
    return value.replace(/^(....)(..)(..)(..)(..)(..)Z$/, '$1-$2-$3T$4:$5:$6.000Z');
  return value;
}

/** slapd writes an escaped comma in hex. */
function respelled<T>(value: T): T {
  return JSON.parse(JSON.stringify(value).replaceAll('\\\\2C', '\\\\,')) as T;
}

describe.each(['slapd', 'ldif'])('on %s, every value equals what ldapsearch prints', (source) => {
  const spelled = <T>(value: T): T => (source === 'ldif' ? respelled(value) : value);
  const pairs = () =>
    printed.map(({ dn, attributes }) => ({
      stored: spelled(grouped(attributes)),
      entry: answers[source]!.get(spelled(dn)),
    }));

  test('with no entry more or fewer', () => {
    expect(printed.length).toBeGreaterThan(300);
    expect([...answers[source]!.keys()].sort()).toEqual(printed.map(({ dn }) => spelled(dn)).sort());
  });

  test('in its field', () => {
    for (const { stored, entry } of pairs()) {
      for (const [name, values] of Object.entries(stored).filter(([name]) => !name.includes(';'))) {
        expect([entry[`${name}Values`] ?? entry[name]].flat(), `${name} of ${entry.dn}`).toEqual(
          values.map((value) => fieldValue(name, value)),
        );
      }
    }
  });

  test('in attributes', () => {
    for (const { stored, entry } of pairs()) {
      const expected = Object.entries(stored).map(([name, values]) => ({
        name,
        values,
        binary: BINARY.has(name),
      }));
      expect(new Set(entry.attributes)).toEqual(new Set(expected));
    }
  });

  test('in ldif', () => {
    for (const { stored, entry } of pairs()) {
      const records = readRecords(entry.ldif).map(({ dn, attributes }) => [dn, grouped(attributes)]);
      expect(records).toEqual([[respelled(entry.dn), stored]]);
    }
  });

  test('in attribute(name:)', async () => {
    const all = pairs();
    for (const name of new Set(all.flatMap(({ stored }) => Object.keys(stored)))) {
      const { entries } = await gateways[source]!.data(
        'query ($dns: [DN!]!, $name: String!) { entries(dns: $dns) { attribute(name: $name) } }',
        { dns: all.map(({ entry }) => entry.dn), name },
      );
      expect(entries, name).toEqual(all.map(({ stored }) => ({ attribute: stored[name] ?? [] })));
    }
  });
});

/** The answers, less the fields named, with DNs in one spelling. */
function comparable(byDn: (typeof answers)[string], left: string[]): object[] {
  const entries = [...byDn.values()].map((entry) => ({
    ...respelled(entry),
    ...Object.fromEntries([...left, 'ldif', 'version'].map((name) => [name, undefined])),
  }));
  return entries.sort((a, b) => (a.dn < b.dn ? -1 : 1));
}

test('the LDIF source answers as slapd does, but for what slapd adds to an entry', () => {
  const added = ['id', 'photoUrl', 'createdAt', 'modifiedAt'];
  expect(comparable(answers.ldif!, added)).toEqual(comparable(answers.slapd!, added));
});

test('a dump with operational attributes gives the same ids and times too', async () => {
  const dump = await serveLdif(`${SAMPLE_SCHEMA_LDIF}\n${await slapd.ldapsearch(['-b', BASE, '*', '+'])}`);
  expect(comparable(await everyFieldOfEveryEntry(dump), ['photoUrl'])).toEqual(
    comparable(answers.slapd!, ['photoUrl']),
  );
});

test('ldif can be added to a server as it is', async () => {
  const [certified] = [...answers.slapd!.values()].filter((entry) => entry.userCertificate?.length > 0);
  await slapd.modify(`dn: ${certified.dn}\nchangetype: delete\n`);
  await slapd.modify(certified.ldif);
  const [again] = readRecords(await slapd.ldapsearch(['-b', certified.dn, '-s', 'base']));
  expect(grouped(again!.attributes)).toEqual(
    grouped(printed.find(({ dn }) => dn === certified.dn)!.attributes),
  );
});
