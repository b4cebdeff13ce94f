import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { clientOf } from '../support/gateway.js';

const FOLDER = fileURLToPath(new URL('../../examples/backend-for-frontend/', import.meta.url));

test('the backend for a frontend starts, answers its README, assigns a ticket and stops', async () => {
  const child = spawn(process.execPath, ['--import', 'tsx', 'main.ts'], {
    cwd: FOLDER,
    env: { ...process.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exit = once(child, 'exit');
  const [line] = await Promise.race([once(child.stdout, 'data'), exit]);
  expect(String(line)).toMatch(/^Open http:/);
  const client = clientOf(/http:\S+\/api/.exec(String(line))![0]);

  const [, query] = /```graphql\n(.*?)```/s.exec(readFileSync(`${FOLDER}README.md`, 'utf8'))!;
  const { person, tickets } = await client.data(query!);
  expect(person.tickets).toHaveLength(2);
  expect([tickets[0].assignee.cn, tickets[3].assignee]).toEqual(['Ada Okafor', null]);

  const assign = (username: string) =>
    client.query(`mutation { assignTicket(id: 4, username: "${username}") { assignee { tickets { id } } } }`);
  expect((await assign('Yuki.Tanaka')).data.assignTicket.assignee.tickets).toEqual([{ id: '4' }]);
  expect((await assign('nobody')).errors?.[0]?.message).toBe('Nobody has that username.');

  child.kill('SIGTERM');
  expect(await exit).toEqual([0, null]);
});
