/** What the release wrote or handed out, given to the current gateway. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createGateway } from '../../src/index.js';
import { CLI, runCli } from '../support/cli.js';
import { CONFIG, loadPage, QUESTION, startDeployment } from './deployment.js';
import { bearer, fixturePath, post, readFixture } from './gateways.js';

let deployment: Awaited<ReturnType<typeof startDeployment>>;
let gateway: Awaited<ReturnType<typeof deployment.serve>>;
beforeAll(async () => {
  deployment = await startDeployment();
  gateway = await deployment.serve(CLI);
});
afterAll(async () => {
  await gateway?.close();
  await deployment?.close();
});

test('a settings file gives the answer that it gave under the release', async () => {
  expect(await gateway.data(QUESTION)).toEqual(readFixture('anonymous-answer.json'));
});

test.each(readFixture('cursors.json'))(
  'a cursor from page $page of the list $list leads to the next page',
  async ({ list, cursor, next }) => {
    expect((await loadPage(gateway, list, cursor)).dns).toEqual(next);
  },
);

test.each(readFixture('tokens.json'))(
  'a login token made with actAs: $actAs works, until logout',
  async ({ actAs, token, redis, answer }) => {
    const replica = await deployment.serve(CLI, { DIRGRAPH_AUTH_ACT_AS: actAs });
    onTestFinished(async () => void (await replica.close()));
    for (const [key, value] of Object.entries<string>(redis)) {
      await deployment.redis.client.set(key, value, 'EX', 3600);
    }
    const ask = (query: string) => replica.query(query, {}, bearer(token));
    expect(await ask(QUESTION)).toEqual({ data: answer });
    expect(await ask('mutation { logout }')).toEqual({ data: { logout: true } });
    expect((await ask(QUESTION)).errors?.[0]?.extensions.code).toBe('UNAUTHENTICATED');
  },
);

describe('a snapshot', () => {
  const snapshot = fixturePath('directory.snapshot');

  test('passes schema --check against its directory', async () => {
    expect(await runCli(['schema', ...CONFIG, '--check', snapshot])).toMatchObject({ code: 0 });
  });

  test('starts a gateway while the directory is down, which answers when it is back', async () => {
    const { slapd } = deployment;
    await slapd.stop();
    const pinned = await createGateway({
      ldap: slapd.ldapSettings,
      schema: { snapshot },
      auth: { anonymous: true },
      log: { level: 'silent' },
    }).finally(slapd.start);
    onTestFinished(pinned.close);
    await expect
      .poll(() => post(pinned, '{ person(uid: "ada") { ... on InetOrgPerson { sn } } }'))
      .toEqual({ data: { person: { sn: 'Okafor' } } });
  });
});
