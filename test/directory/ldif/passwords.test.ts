import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import * as the from '../../graph/writes/support.js';
import { basicHeader } from '../../support/basic-auth.js';
import { recordingLog } from '../../support/log.js';
import { ADA, BASE, PASSWORD, PEOPLE } from '../../support/sample.js';
import { serve } from '../../support/serve.js';
import { openDump, record } from './dumps.js';
import { acceptsBind } from '../../support/bind.js';

const ANN = `uid=ann,${BASE}`;
const SECRET = 'sécret wörd';

function hashed(scheme: string, algorithm: string, salt = ''): string {
  const digest = createHash(algorithm).update(SECRET).update(salt).digest();
  return `{${scheme}}${Buffer.concat([digest, Buffer.from(salt)]).toString('base64')}`;
}

async function withPasswords(...values: string[]) {
  const { log, lines } = recordingLog();
  const ldif = record(
    ANN,
    'objectClass: person',
    ...values.map((value) => `userPassword:: ${Buffer.from(value).toString('base64')}`),
  );
  const source = await openDump(ldif, { auth: { login: true } }, log);
  return { source, lines, accepts: (password: string) => acceptsBind(source, ANN, password) };
}

test.each([
  SECRET,
  `{CLEARTEXT}${SECRET}`,
  hashed('SHA', 'sha1'),
  hashed('ssha', 'sha1', 'salt'),
  ...[256, 384, 512].flatMap((bits) => [
    hashed(`SHA${bits}`, `sha${bits}`),
    hashed(`SSHA${bits}`, `sha${bits}`, 'longer salt'),
  ]),
])('%s accepts its password and no other', async (value) => {
  const { accepts } = await withPasswords(value);
  expect(await Promise.all([SECRET, SECRET.toUpperCase(), '', value].map(accepts))).toEqual([
    true,
    false,
    false,
    value === SECRET,
  ]);
});

test.each(['', '{SSHA}', '{SHA}AAAA', hashed('SHA', 'sha1', 'salt')])(
  'the malformed "%s" accepts nothing',
  async (value) => {
    const { accepts } = await withPasswords(value);
    expect(await Promise.all([SECRET, '', value].map(accepts))).toEqual([false, false, false]);
  },
);

test.each([
  { value: '{CRYPT}$6$private', logged: 'the scheme {CRYPT}' },
  { value: '{private}word', logged: 'an unknown scheme' },
])('$value fails the login, and the log says why', async ({ value, logged }) => {
  const { accepts, lines } = await withPasswords(value);
  expect(await accepts(value)).toBe(false);
  expect(lines).toMatchObject([{ level: 40, msg: expect.stringContaining(logged) }]);
  expect(JSON.stringify(lines)).not.toMatch(/private/i);
});

test('any of several values will do, and none shows in the source', async () => {
  const { accepts, lines, source } = await withPasswords('{MD5}AAAA', SECRET);
  expect([await accepts(SECRET), lines]).toEqual([true, []]);
  expect(inspect(source.open({}), { depth: 8 })).not.toContain(SECRET);
});

test('a password follows a rename, ends with its entry, and reaches no response or log', async () => {
  const gateway = await serve({ writes: true, auth: { ...the.OPEN_AUTH, login: true } });
  const outcome = async (name: string, password: string) =>
    the.outcomeOf(await gateway.query('{ me { dn } }', {}, basicHeader(name, password)));
  expect(await outcome('ada.okafor', PASSWORD)).toBe('OK');
  await gateway.data(the.PASSWORD_CHANGE, { dn: ADA, old: PASSWORD, new: SECRET });
  expect(await outcome('ada.okafor', PASSWORD)).toBe('UNAUTHENTICATED');
  await gateway.data(the.MOVE, { dn: ADA, newRdn: 'uid=ada' });
  expect(await outcome('ada', SECRET)).toBe('OK');

  const dn = `uid=ada,${PEOPLE}`;
  const whole = await gateway.data('query ($dn: DN!) { entry(dn: $dn) { ldif } }', { dn });
  expect(JSON.stringify([whole, gateway.logs])).not.toMatch(/SSHA|cret w|sample-password/);
  await gateway.data(the.DELETE, { dn });
  await gateway.data(the.ADD, {
    dn,
    attributes: the.attributes({ objectClass: 'inetOrgPerson', cn: 'A', sn: 'O' }),
  });
  expect(await outcome('ada', SECRET)).toBe('UNAUTHENTICATED');
});
