import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { start389 } from '../servers/389.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSamba } from '../servers/samba.js';
import { scratchFolder } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';
import { ADA } from '../support/sample.js';
import { diagnose, envOf, jsonLines } from './support.js';

const folder = scratchFolder();

describe.each([
  {
    vendor: '389',
    start: start389,
    feed: 'persistent search',
    how: 'gidNumber',
    index: /--attr title --index-type eq/,
  },
  {
    vendor: 'activeDirectory',
    start: startSamba,
    feed: 'change notification',
    how: 'primaryGroupID',
    index: /searchFlags/,
  },
])('on $vendor', ({ vendor, start, feed, how, index }) => {
  let server: LdapServer;
  beforeAll(async () => void (server = await start()));
  afterAll(() => server.close());

  test('doctor finds the feed, and a missing index', async () => {
    expect(await diagnose({ ldap: server.ldapSettings })).toMatchObject({
      'Base DN': expect.stringMatching(/^ok/),
      'Size limits': expect.stringMatching(/^ok/),
      Indexes: expect.stringMatching(vendor === '389' ? /^unknown/ : /^(ok|warning)/),
      'Change feed': expect.stringContaining(`followed by ${feed}`),
    });
    const ldap = { ...server.ldapSettings, bindDn: server.rootDn, bindPassword: server.rootPassword };
    const { Indexes } = await diagnose({ ldap, schema: { textAttributes: ['cn', 'title'] } });
    expect(Indexes).toMatch(/^warning: Searches by [^.]*title/);
    expect(Indexes).not.toMatch(/^[^.]*\bcn\b/);
    expect(Indexes).toMatch(index);
  });

  test('a snapshot gives the same schema with the server and without it', async () => {
    const file = join(folder, vendor);
    const env = envOf(server);
    await runCli(['schema', '--save', file], { env });
    expect(JSON.parse(readFileSync(file, 'utf8')).vendor).toBe(vendor);
    const live = await runCli(['schema'], { env });
    const pinned = { env: { ...env, DIRGRAPH_SCHEMA_SNAPSHOT: file } };
    expect(live.stdout).toContain('interface Person');
    await server.stop();
    const { stdout } = await runCli(['schema'], pinned).finally(() => server.start());
    expect(stdout).toBe(live.stdout);
  }, 240_000);

  test('export gives every entry, and the primary groups', async () => {
    const env = envOf(server);
    const { stdout, stderr } = await runCli(['export'], { env });
    expect(stderr).toBe('');
    expect(stdout.match(/^dn:/gm)).toHaveLength((await server.ldapsearch(['1.1'])).match(/^dn:/gm)!.length);
    const rows = jsonLines((await runCli(['export', '--memberships', '--format', 'jsonl'], { env })).stdout);
    const ada = rows.filter(({ member }) => member?.toLowerCase() === server.dnOf(ADA).toLowerCase());
    expect(ada.flatMap((row) => row.how)).toEqual(expect.arrayContaining(['member', how]));
  });
});
