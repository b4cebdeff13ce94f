// Times large inputs against a tenth of each: a ratio near 10 is linear. Run: npx tsx test/bench/parsers.ts

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseSettings } from '../../src/config/settings.js';
import { openLdifSource } from '../../src/directory/ldif/ldif-source.js';
import { DN_ONLY } from '../../src/directory/attribute-list.js';
import { parseDn } from '../../src/ldap/dn.js';
import { equal } from '../../src/ldap/filter.js';
import { parseLdif } from '../../src/ldap/parse-ldif.js';
import { silentLog } from '../support/log.js';

const BASE = 'dc=example,dc=com';
const personDn = (n: number): string => `uid=u${n},ou=people,${BASE}`;
const times = (count: number, text: (n: number) => string): string =>
  Array.from({ length: count }, (_, n) => text(n)).join('');

function photo(bytes: number): string {
  const folded = Buffer.alloc(bytes, 0xd8).toString('base64').replace(/.{76}/g, '$&\n ');
  return `dn: ${personDn(0)}\nobjectClass: inetOrgPerson\njpegPhoto:: ${folded}\n`;
}

function group(members: number): string {
  return `dn: cn=all,${BASE}\nobjectClass: groupOfNames\n${times(members, (n) => `member: ${personDn(n)}\n`)}`;
}

/** Each person takes 1,000 bytes. */
function people(count: number): string {
  return times(count, (n) => {
    const head = `dn: ${personDn(n)}\nobjectClass: inetOrgPerson\nuid: u${n}\ncn: Zoë ${n}\nsn: ${n}\nmanager: ${personDn(n >> 3)}\n`;
    const mail = times(12, (alias) => `mail: a.rather.long.address.${alias}.${n}@mail.example.com\n`);
    return `${`${head}${mail}description: `.padEnd(997, 'x')}\n\n`;
  });
}

/** Processor time, which other work on the machine disturbs less than it does the clock. */
async function milliseconds(work: () => unknown): Promise<number> {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

async function measure(ldif: string, file: string): Promise<Record<string, number>> {
  const bytes = Buffer.from(ldif);
  writeFileSync(file, bytes);
  const parse = await milliseconds(() => {
    for (const record of parseLdif(bytes, { file })) void record;
  });
  const opening = (): ReturnType<typeof openLdifSource> =>
    openLdifSource(parseSettings({ ldif: file }), silentLog);
  let source!: Awaited<ReturnType<typeof opening>>;
  const load = await milliseconds(async () => (source = await opening()));
  const find = (): unknown =>
    source.open({}).search({
      base: parseDn(BASE),
      scope: 'sub',
      filter: equal('uid', 'u7'),
      attributeList: DN_ONLY,
      limit: 10,
    });
  return { parse, load, 'first search': await milliseconds(find), 'next search': await milliseconds(find) };
}

const folder = mkdtempSync(join(tmpdir(), 'dirgraph-bench-'));
try {
  const file = join(folder, 'bench.ldif');
  await measure(people(2000), file);
  const table: Record<string, Record<string, string>> = {};
  for (const [name, make, size] of [
    ['10 MB photo', photo, 10_000_000],
    ['100,000 members', group, 100_000],
    ['100 MB dump', people, 100_000],
  ] as const) {
    const tenth = await measure(make(size / 10), file);
    const whole = await measure(make(size), file);
    table[name] = Object.fromEntries(
      Object.entries(whole).map(([step, time]) => [
        step,
        `${tenth[step]!.toFixed(0)} → ${time.toFixed(0)} ms`,
      ]),
    );
  }
  console.table(table);
} finally {
  rmSync(folder, { recursive: true });
}

const dns = times(1_000_000, (n) => `${personDn(n)}\n`).split('\n');
console.log(`A million DNs: ${(await milliseconds(() => dns.forEach((dn) => parseDn(dn)))).toFixed(0)} ms`);
