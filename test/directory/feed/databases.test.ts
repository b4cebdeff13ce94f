/** A tree that slapd keeps in more than one database. */
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { diagnose } from '../../cli/support.js';
import { startSlapd } from '../../servers/slapd.js';
import { closing, scratchFolder } from '../../support/cleanup.js';
import { ldif, watching } from './support.js';

const B = 'dc=wren,dc=test';
const BRANCH = `ou=branch,${B}`;
const DESK = `l=desk,${B}`;
const SYNCPROV = 'overlay syncprov';
const folder = scratchFolder();

interface Layout {
  /** Configuration lines of the top database, and of the two beneath it. */
  top: string;
  beneath: string;
  sizeLimit?: string;
  deskSuffix?: string;
}

async function start({ top, beneath, sizeLimit, deskSuffix = DESK }: Layout) {
  const database = (suffix: string) =>
    `database mdb\nsuffix "${suffix}"\nrootdn "cn=root,${B}"\ndirectory ${mkdtempSync(join(folder, 'db-'))}\ndbnosync\naccess to * by users read\n${beneath}`;
  const server = await closing(
    startSlapd({
      suffix: B,
      ldif: '',
      modules: ['syncprov'],
      globalConfig: `${database(deskSuffix)}\n${database(BRANCH)}`,
      databaseConfig: top,
      sizeLimit,
    }),
  );
  await server.modify(
    `dn: ${B}\nobjectClass: domain\n\n${ldif.unit(BRANCH)}dn: ${deskSuffix}\nobjectClass: locality\n\n` +
      [deskSuffix, BRANCH, B].map((parent) => ldif.person(`cn=ann,${parent}`)).join(''),
  );
  return server;
}

test.each([
  { layout: 'subordinates with syncprov each', top: SYNCPROV, beneath: `subordinate\n${SYNCPROV}` },
  { layout: 'advertised subordinates', top: SYNCPROV, beneath: `subordinate advertise\n${SYNCPROV}` },
  { layout: 'glue before syncprov', top: `overlay glue\n${SYNCPROV}`, beneath: 'subordinate' },
  {
    layout: 'glue, and syncprov on each',
    top: `overlay glue\n${SYNCPROV}`,
    beneath: `subordinate\n${SYNCPROV}`,
  },
  { layout: 'databases that are not glued', top: SYNCPROV, beneath: SYNCPROV },
])('with $layout, each change is reported once', async (layout) => {
  const server = await start(layout);
  const { next, feed, warnings } = await watching(server.ldapSettings);
  for (const dn of [DESK, BRANCH, B].map((parent) => `cn=ann,${parent}`)) {
    await server.modify(ldif.set(dn, 'title', 'Pilot') + ldif.remove(dn));
    expect(await next(2)).toEqual([`modified ${dn}`, `deleted ${dn}`]);
  }
  expect([feed.status().mode, warnings()]).toEqual(['contentSync', []]);
});

test('a base DN inside a subordinate database is followed', async () => {
  const server = await start({ top: SYNCPROV, beneath: `subordinate\n${SYNCPROV}` });
  const { next } = await watching({ ...server.ldapSettings, baseDn: DESK });
  await server.modify(ldif.set(`cn=ann,${DESK}`, 'title', 'Pilot'));
  expect(await next()).toEqual([`modified cn=ann,${DESK}`]);
});

test('a subordinate database is found past the size limit', async () => {
  const server = await start({ top: SYNCPROV, beneath: `subordinate\n${SYNCPROV}`, sizeLimit: '5' });
  const teams = Array.from({ length: 8 }, (_, index) => `ou=t${index},ou=teams,${B}`);
  await server.modify([`ou=teams,${B}`, ...teams].map(ldif.unit).join(''));
  const { next } = await watching(server.ldapSettings);
  await server.modify(ldif.set(`cn=ann,${BRANCH}`, 'title', 'Pilot'));
  expect(await next()).toEqual([`modified cn=ann,${BRANCH}`]);
});

test('a subordinate database without syncprov is polled, and start-up and doctor name it', async () => {
  const server = await start({ top: SYNCPROV, beneath: 'subordinate' });
  const { changes, warnings } = await watching(server.ldapSettings);
  await server.modify(ldif.set(`cn=ann,${DESK}`, 'title', 'Pilot') + ldif.remove(`cn=ann,${B}`));
  await expect
    .poll(() => changes.map((each) => each.kind !== 'reset' && `${each.kind} ${each.dn.text}`).sort())
    .toEqual([`deleted cn=ann,${B}`, `modified cn=ann,${DESK}`]);
  const warning = `"${BRANCH}" is in a database of its own, which refuses content sync`;
  expect(warnings()).toHaveLength(2);
  expect(warnings()).toContainEqual(expect.stringContaining(warning));
  const finding = (await diagnose({ ldap: server.ldapSettings }))['Change feed'];
  expect(finding).toMatch(/^warning: /);
  expect(finding).toContain(warning);
});

test('a subordinate database with a subordinate of its own is polled', async () => {
  const deskSuffix = `l=desk,${BRANCH}`;
  const server = await start({ top: SYNCPROV, beneath: `subordinate\n${SYNCPROV}`, deskSuffix });
  const { next } = await watching(server.ldapSettings);
  for (const dn of [`cn=ann,${deskSuffix}`, `cn=ann,${BRANCH}`]) {
    await server.modify(ldif.set(dn, 'title', 'Pilot'));
    expect(await next()).toEqual([`modified ${dn}`]);
  }
});

test('polling reaches a database that is not glued', async () => {
  const server = await start({ top: '', beneath: '' });
  const { next } = await watching(server.ldapSettings);
  await server.modify(ldif.set(`cn=ann,${DESK}`, 'title', 'Pilot'));
  expect(await next()).toEqual([`modified cn=ann,${DESK}`]);
});
