import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { codeBlocksOf } from '../docs/pages.js';
import { clientOf } from '../support/gateway.js';
import { post } from './hosts.js';

const FOLDER = 'examples/backend-for-frontend';

test("the backend for a frontend answers its README with the session's rights, and stops", async () => {
  const child = spawn(process.execPath, ['--import', 'tsx', 'main.ts'], {
    cwd: fileURLToPath(new URL(`../../${FOLDER}`, import.meta.url)),
    env: { ...process.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exit = once(child, 'exit');
  const [line] = await Promise.race([once(child.stdout, 'data'), exit]);
  expect(String(line)).toMatch(/^Open http:/);
  const client = clientOf(/http:[^\s]+(?=\/graphql)/.exec(String(line))![0]);

  const { tickets } = await client.data('{ tickets { assignee { cn } } }');
  expect(tickets).toEqual(Array(4).fill({ assignee: null }));

  const [signIn, query] = codeBlocksOf(`${FOLDER}/README.md`).filter(
    ({ language }) => language === 'graphql',
  );
  const { headers } = await fetch(client.url, post(signIn!.text));
  const session = { cookie: headers.getSetCookie()[0]!.split(';')[0]! };
  const assignee = { firstName: 'Ada', manager: { cn: 'Mateo Ibáñez' } };
  expect(await client.query(query!.text, {}, session)).toMatchObject({
    data: { me: { tickets: [{ assignee }, { assignee }] }, people: { nodes: [{ cn: expect.any(String) }] } },
  });
  expect(await client.query('mutation { takeTicket(id: 4) { assignee { cn } } }', {}, session)).toEqual({
    data: { takeTicket: { assignee: { cn: 'Ada Okafor' } } },
  });

  child.kill('SIGTERM');
  expect(await exit).toEqual([0, null]);
});
