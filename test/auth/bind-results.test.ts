import { expect, test } from 'vitest';
import { FAKE_BASE, startFakeLdap } from '../servers/fake-ldap.js';
import { basicHeader } from '../support/basic-auth.js';
import { closing } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { basic, replicas } from './support.js';

const PIA = { dn: `CN=pia,${FAKE_BASE}`, attributes: { objectClass: ['user'], sAMAccountName: ['pia'] } };

/** The outcomes of three logins that the server answers with this code, and then of one that it accepts. */
async function outcomesAt(code: number): Promise<(string | null)[]> {
  const fake = await closing(startFakeLdap([PIA]));
  const input = { ldap: { url: fake.url }, auth: { login: {} }, limits: { failedLoginsPerMinute: 2 } };
  const { who } = await replicas(undefined, input)();
  const outcomes = [];
  for (const answer of [code, code, code, 0]) {
    fake.bindAnswer = { code: answer };
    outcomes.push(await who(basic('pia')));
  }
  return outcomes;
}

test.each(
  Object.entries({
    operationsError: 1,
    timeLimitExceeded: 3,
    strongerAuthRequired: 8,
    adminLimitExceeded: 11,
    confidentialityRequired: 13,
    busy: 51,
    other: 80,
    'an unknown code': 4711,
  }),
)('a bind answered with %s is an outage, and is not throttled', async (_name, code) => {
  expect(await outcomesAt(code)).toEqual([...Array(3).fill('DIRECTORY_UNAVAILABLE'), 'pia']);
});

test.each(
  Object.entries({
    constraintViolation: 19,
    noSuchObject: 32,
    inappropriateAuthentication: 48,
    invalidCredentials: 49,
    unwillingToPerform: 53,
  }),
)('a bind answered with %s is a failed login', async (_name, code) => {
  expect(await outcomesAt(code)).toEqual([
    'UNAUTHENTICATED',
    'UNAUTHENTICATED',
    'RATE_LIMITED',
    'RATE_LIMITED',
  ]);
});

test('with actAs: user, a caller is not logged out by a quota', async () => {
  const fake = await closing(startFakeLdap([PIA]));
  const auth = { login: {}, actAs: 'user' } as const;
  const client = await closing(startGateway({ ldap: { url: fake.url }, cache: { watch: 'off' }, auth }));
  const run = (query: string) => client.query(query, {}, basicHeader('pia'));
  const read = `{ entry(dn: "${PIA.dn}") { dn } }`;
  await run('{ __typename }');
  fake.bindAnswer = { code: 11 };
  expect((await run(read)).errors?.[0]?.extensions.code).toBe('DIRECTORY_UNAVAILABLE');
  fake.bindAnswer = {};
  expect((await run(read)).data).toEqual({ entry: { dn: PIA.dn } });
});
