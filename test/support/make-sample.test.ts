import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { makeSample } from './make-sample.js';
import { readRecords, valuesOf } from './records.js';
import * as sample from './sample.js';

const records = readRecords(sample.SAMPLE_LDIF);
const byDn = new Map(records.map((record) => [record.dn, record]));
const people = records.filter(({ dn }) => dn.endsWith(`,${sample.PEOPLE}`));
const values = (dn: string, name: string): string[] => valuesOf(byDn.get(dn)!, name);

test('the committed files are what `npm run make:sample` writes', () => {
  const made = makeSample();
  expect(readdirSync(sample.SAMPLE_FOLDER).filter((name) => name.endsWith('.ldif'))).toEqual(
    Object.keys(made),
  );
  for (const [name, text] of Object.entries(made)) {
    expect(readFileSync(sample.SAMPLE_FOLDER + name, 'utf8') === text, name).toBe(true);
  }
});

test('every link and every well-known name leads to an entry', () => {
  const links = ['manager', 'secretary', 'member', 'uniqueMember', 'owner', 'acmeSponsor', 'acmeAssignedTo'];
  const targets = records.flatMap((record) => [
    ...links.flatMap((name) => valuesOf(record, name)),
    ...['memberUid', 'acmeMentorUid'].flatMap((name) => valuesOf(record, name)).map(sample.personDn),
  ]);
  const named = Object.values(sample)
    .flat()
    .filter((value) => typeof value === 'string' && value.endsWith(sample.BASE));
  expect([...targets, ...named].filter((dn) => !byDn.has(dn))).toEqual([]);
});

test('Ada comes first, five levels under the only person with no manager', () => {
  const managers = (dn: string): string[] => values(dn, 'manager').flatMap((up) => [up, ...managers(up)]);
  expect(people[0]!.dn).toBe(sample.ADA);
  expect(managers(sample.ADA)).toEqual(sample.ADA_MANAGERS);
  expect(people.map(({ dn }) => dn).filter((dn) => managers(dn).at(-1) !== sample.CHIEF)).toEqual([
    sample.CHIEF,
  ]);
});

test('cn=engineering holds 200 people, and cn=all-staff each of the 320 once', () => {
  const leaves = (dn: string): string[] =>
    dn.endsWith(sample.GROUPS) ? values(dn, 'member').flatMap(leaves) : [dn];
  expect(new Set(values(sample.ENGINEERING, 'member')).size).toBe(200);
  expect(leaves(sample.ALL_STAFF).sort()).toEqual(people.map(({ dn }) => dn).sort());
  expect(people).toHaveLength(320);
});

test('every uid can be a sAMAccountName', () => {
  const uids = records.flatMap((record) => valuesOf(record, 'uid'));
  expect(uids.filter((uid) => !/^[a-z.]{1,20}$/.test(uid))).toEqual([]);
  expect(new Set(uids).size).toBe(uids.length);
});
