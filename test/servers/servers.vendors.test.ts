import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { readRecords, valuesOf } from '../support/records.js';
import * as sample from '../support/sample.js';
import { start389 } from './389.js';
import type { LdapServer } from './ldap-server.js';
import { run } from './programs.js';
import { startSamba } from './samba.js';

describe.each([
  { name: '389 DS', start: start389, disabled: '(nsAccountLock=true)' },
  { name: 'Samba', start: startSamba, disabled: '(userAccountControl:1.2.840.113556.1.4.803:=2)' },
])('$name', ({ start, disabled }) => {
  let server: LdapServer;
  beforeAll(async () => {
    server = await start();
  });
  afterAll(() => server?.close());

  const search = async (base: string, ...args: string[]) =>
    readRecords(await server.ldapsearch(['-b', server.dnOf(base), ...args]));

  test('holds the people, their links and their locks', async () => {
    expect(await search(sample.PEOPLE, '(uid=*)', '1.1')).toHaveLength(320);
    expect(await search(sample.CONTRACTOR_WITH_COMMA, '1.1')).toHaveLength(1);
    expect(valuesOf((await search(sample.ADA))[0]!, 'manager')).toEqual([server.dnOf(sample.ADA_MANAGER)]);
    expect(valuesOf((await search(sample.ENGINEERING))[0]!, 'member')).toHaveLength(200);
    expect((await search(sample.PEOPLE, disabled, '1.1')).map(({ dn }) => dn).sort()).toEqual(
      sample.DISABLED.map(server.dnOf).sort(),
    );
  });

  test("takes Ada's password, and keeps changes over a restart", async () => {
    const ada = server.dnOf(sample.ADA);
    await server.modify(`dn: ${ada}\nchangetype: modify\nreplace: title\ntitle: Pilot\n`);
    await server.stop();
    await server.start();
    const asAda = ['-x', '-H', server.url, '-D', ada, '-w', sample.PASSWORD];
    expect(await run('ldapsearch', [...asAda, '-b', ada, 'title'])).toContain('title: Pilot');
  });
});
