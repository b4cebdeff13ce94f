// A request of several mutations that reaches a limit keeps the results of those that finished.
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import type { Extension, Settings } from '../../../src/index.js';
import { embed } from '../../library/support.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import type { GraphqlResponse } from '../../support/gateway.js';
import { ADA, PEOPLE, YUKI } from '../../support/sample.js';
import { startHoldingRelay } from './holding-relay.js';
import { GATEWAY_WRITES, openSettings, stored } from './support.js';

// The real limit, 256 MB, takes too long to reach.
vi.mock('../../../src/server/pipeline/limits.js', async (original) => ({
  ...(await original<object>()),
  MAX_RESPONSE_BYTES: 100_000,
}));

let server: Slapd;
beforeAll(async () => void (server = await startSlapd({ access: GATEWAY_WRITES })));
afterAll(() => server.close());

const SHORT = { requestTimeout: '3s' };
const PASSWORD = `first: changePassword(dn: "${YUKI}") { generatedPassword }`;
const retitle = (alias: string, title: string, selection = 'title') =>
  `${alias}: updatePerson(dn: "${ADA}", input: { title: "${title}" }) { ${selection} }`;
const LAST = `${retitle('last', 'Never')} counted`;

async function gatewayWith(more: Settings) {
  let calls = 0;
  const hang = () => new Promise<never>(() => undefined);
  const extend: Extension = ({ builder, types }) => {
    builder.interfaceFields(types.Person, (t) => ({
      hanging: t.string({ resolve: hang }),
      huge: t.string({ resolve: () => 'x'.repeat(200_000) }),
    }));
    builder.mutationFields((t) => ({
      hanging: t.string({ nullable: false, resolve: hang }),
      counted: t.int({ resolve: () => ++calls }),
    }));
  };
  const site = await embed(openSettings(server, more), extend);
  onTestFinished(() => site.close());

  /** Runs `middle` after a mutation that generates a password, and before two that must never start. */
  return async (middle: string) => {
    const response = await site.query(`mutation { ${PASSWORD} ${middle} ${LAST} }`);
    expect(response.data).toMatchObject({
      first: { generatedPassword: expect.any(String) },
      last: null,
      counted: null,
    });
    const { generatedPassword } = response.data.first;
    expect(await server.binds(YUKI, generatedPassword)).toBe(true);
    for (const { message } of response.errors!.slice(-2))
      expect(message).toMatch(/^This mutation was not started/);
    expect(calls).toBe(0);
    return response;
  };
}

const codesOf = ({ errors = [] }: GraphqlResponse) =>
  Object.fromEntries(errors.map(({ path, extensions }) => [path?.join('.'), extensions.code]));
const notStarted = (code: string) => ({ last: code, counted: code });

test('time runs out while a write is unanswered: only its outcome is unknown', async () => {
  const relay = await startHoldingRelay(server, 'Unanswered');
  const mutate = await gatewayWith({ ldap: { url: relay.url }, limits: SHORT });
  const response = await mutate(retitle('middle', 'Unanswered'));
  relay.release();
  expect(response.data.middle).toBeNull();
  expect(codesOf(response)).toEqual({ middle: 'OUTCOME_UNKNOWN', ...notStarted('TIMEOUT') });
  expect(await stored(server, ADA, 'title')).toEqual(['Unanswered']);
});

test('time runs out before a write is sent: it fails with TIMEOUT', async () => {
  const relay = await startHoldingRelay(server, 'uid=unread');
  const mutate = await gatewayWith({ ldap: { url: relay.url }, limits: SHORT });
  const response = await mutate(`middle: deleteEntry(dn: "uid=unread,${PEOPLE}", recursive: true)`);
  relay.release();
  expect(codesOf(response)).toEqual({ middle: 'TIMEOUT', ...notStarted('TIMEOUT') });
});

test("time runs out in a write's selection: the rest of that result is kept", async () => {
  const mutate = await gatewayWith({ limits: SHORT });
  const response = await mutate(retitle('middle', 'Written', 'title hanging'));
  expect(response.data.middle).toEqual({ title: 'Written', hanging: null });
  expect(codesOf(response)).toEqual({ 'middle.hanging': 'TIMEOUT', ...notStarted('TIMEOUT') });
});

test('time runs out in a non-null mutation: it is left out, and takes no other result along', async () => {
  const mutate = await gatewayWith({ limits: SHORT });
  const response = await mutate('hanging');
  expect(response.data).not.toHaveProperty('hanging');
  expect(codesOf(response)).toEqual({ hanging: 'TIMEOUT', ...notStarted('TIMEOUT') });
});

test.each([
  { limit: 'limits.entriesPerRequest', selection: 'parent { children(first: 20) { nodes { dn } } }' },
  { limit: 'MB', selection: 'huge' },
])(
  'the result of a write passes a limit ($limit): it is null with a warning',
  async ({ limit, selection }) => {
    const mutate = await gatewayWith({ limits: { entriesPerRequest: 10 } });
    const response = await mutate(retitle('middle', limit, selection));
    expect(response.data.middle).toBeNull();
    expect(codesOf(response)).toEqual(notStarted('LIMIT_EXCEEDED'));
    expect(response.extensions.warnings).toEqual([
      { code: 'INCOMPLETE', message: expect.stringMatching(`^The write of "middle" was made.*${limit}`) },
    ]);
    expect(await stored(server, ADA, 'title')).toEqual([limit]);
  },
);
