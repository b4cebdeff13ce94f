import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import initSqlJs from 'sql.js';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../docs/pages.js';
import { spawnCommand } from '../support/cli.js';
import { startGateway } from '../support/gateway.js';
import { ADA, PEOPLE } from '../support/sample.js';

test('the table stays equal to the directory when the program is killed and started again', async () => {
  const auth = { anonymous: true, rules: [{ to: 'anonymous', can: ['read', 'write'] }] } as const;
  const gateway = await startGateway({ writes: true, auth });
  const cwd = mkdtempSync(join(tmpdir(), 'dirgraph-sync-'));
  onTestFinished(() => gateway.close().then(() => rmSync(cwd, { recursive: true })));
  const start = (...args: string[]) =>
    spawnCommand([process.execPath, join(ROOT, 'examples/sync/main.js'), '--url', gateway.url, ...args], {
      cwd,
    });
  const { Database } = await initSqlJs();
  async function expectEqual() {
    const [table] = new Database(readFileSync(join(cwd, 'people.sqlite'))).exec(
      'SELECT id, dn, title FROM people',
    );
    const { people } = await gateway.data('{ people(first: 1000) { nodes { id dn title } } }');
    expect(table.values.sort()).toEqual(people.nodes.map(Object.values).sort());
  }

  const first = start();
  onTestFinished(() => void first.child.kill());
  await expect
    .poll(() => first.output, { timeout: 10_000 })
    .toEqual({ stdout: expect.stringMatching(/^Read \d+ people/), stderr: '' });
  first.child.kill('SIGKILL');
  await first.exited;
  await expectEqual();

  const [other] = (await gateway.data('{ people(last: 1) { nodes { dn } } }')).people.nodes;
  await gateway.data(`mutation {
    updatePerson(dn: "${ADA}", input: { title: "Captain" }) { dn }
    moveEntry(dn: "${ADA}", newRdn: "uid=ada") { dn }
    deleteEntry(dn: "${other.dn}")
    addEntry(dn: "cn=Pia,${PEOPLE}", attributes: [{ name: "objectClass", values: "inetOrgPerson" }, { name: "sn", values: "Lind" }]) { dn }
  }`);
  expect(await start('--once').exited).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^Applied \d+ changes.\npeople.sqlite is up to date.\n$/),
    stderr: '',
  });
  await expectEqual();
});
