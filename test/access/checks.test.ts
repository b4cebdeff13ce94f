import { afterAll, beforeAll, expect, test } from 'vitest';
import { as as withKey, keyOf } from '../library/support.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { basicHeader } from '../support/basic-auth.js';
import { change } from '../support/changes.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { ADA, ADA_MANAGER, BASE, CHIEF, GROUPS, PEOPLE, YUKI } from '../support/sample.js';
import { as, SINGLE_SIGN_ON } from './callers.js';

const QUEUES = `ou=queues,${BASE}`;
const AWKWARD = 'a,b+c=d\\e "(*)" ${username} $& #';
/** With no limit, matching this against `^(a+)+$` takes several seconds. */
const STALLS = `${'a'.repeat(30)}!`;
const queue = (rdn: string, more = '') =>
  `dn: ${rdn},${QUEUES}\nobjectClass: groupOfNames\nmember: ${ADA}\n${more}\n`;
const ofQueue = (attribute: string) => ({ attribute, dn: `cn=\${queue},${QUEUES}` });

const checks = {
  member: { inGroup: `cn=\${queue},${QUEUES}` },
  outsider: { not: { inGroup: `cn=\${queue},${QUEUES}` } },
  exists: { exists: `cn=\${name},${BASE}` },
  ownTopic: { value: '${topic}', matches: '^${user}\\.' },
  titled: { attribute: 'title', matches: '^${title}$' },
  parts: { value: '${user} ${domain}', equals: '${expected}' },
  sameCity: { attribute: 'l', equals: ofQueue('description') },
  ownedByManager: { ...ofQueue('owner'), equals: { attribute: 'manager' } },
  routes: { value: '${key}', matches: ofQueue('businessCategory') },
  staff: { inGroup: `cn=all-staff,${GROUPS}`, nested: true },
};

let slapd: Slapd;
let gateway: TestGateway;
beforeAll(async () => {
  const escaped = [...AWKWARD].map((char) => `\\${char.charCodeAt(0).toString(16)}`).join('');
  const extraLdif = [
    change.unit(QUEUES),
    queue(
      'cn=orders',
      `description: LISBON\nowner: ${ADA_MANAGER.toUpperCase()}\nbusinessCategory: ^eu\\.\n`,
    ),
    queue('cn=slow', 'businessCategory: ^(a+)+$\n'),
    queue('cn=broken', 'businessCategory: (\n'),
    queue(`cn=${escaped}`),
  ].join('');
  slapd = await startSlapd({ extraLdif });
  gateway = await startGateway({
    ldap: slapd.ldapSettings,
    hide: { under: QUEUES, filter: '(uid=yuki.tanaka)' },
    auth: {
      ...SINGLE_SIGN_ON,
      login: true,
      checks,
      roles: {
        slow: { not: { value: STALLS, matches: { attribute: 'businessCategory', dn: `cn=slow,${QUEUES}` } } },
      },
      apiKeys: [{ name: 'broker', key: keyOf('broker'), roles: ['broker'] }],
      rules: [{ to: 'broker', can: 'verify', under: PEOPLE, filter: '(!(uid=ingrid.solberg))' }],
    },
  });
});
afterAll(() => gateway.close().then(slapd.close));

/** The answer, or the error's message. */
async function check(name: string, values: Record<string, string>, headers = as(ADA), username?: string) {
  const variables = Object.entries(values).map(([key, value]) => ({ name: key, value }));
  const about = username === undefined ? '' : `username: ${JSON.stringify(username)}`;
  const text = `query ($name: String!, $variables: [CheckVariable!]) { check(name: $name, variables: $variables ${about}) }`;
  const { data, errors } = await gateway.query(text, { name, variables }, headers);
  return errors?.[0]?.message ?? data.check;
}

test.each([
  { what: 'a hidden group', name: 'member', values: { queue: 'orders', unused: 'x' }, expected: true },
  { what: 'a group with an awkward name', name: 'member', values: { queue: AWKWARD }, expected: true },
  { what: 'a missing group', name: 'member', values: { queue: 'none' }, expected: false },
  { what: 'a missing group under not', name: 'outsider', values: { queue: 'none' }, expected: false },
  {
    what: 'a variable that spells more of a DN',
    name: 'exists',
    values: { name: 'orders,ou=queues' },
    expected: false,
  },
  {
    what: 'a variable in a pattern',
    name: 'titled',
    values: { title: 'Flight Software Engineer' },
    expected: true,
  },
  { what: 'a variable that spells a pattern', name: 'titled', values: { title: '.*' }, expected: false },
  { what: 'the user in a pattern', name: 'ownTopic', values: { topic: 'ada.okafor.news' }, expected: true },
  { what: 'a dot in the user', name: 'ownTopic', values: { topic: 'adaXokafor.news' }, expected: false },
  {
    what: 'two attributes, by the matching rule',
    name: 'sameCity',
    values: { queue: 'orders' },
    expected: true,
  },
  {
    what: 'an absent attribute on the right',
    name: 'sameCity',
    values: { queue: 'broken' },
    expected: false,
  },
  { what: 'two DNs', name: 'ownedByManager', values: { queue: 'orders' }, expected: true },
  { what: 'a looked-up pattern', name: 'routes', values: { queue: 'orders', key: 'eu.pt' }, expected: true },
  {
    what: 'a looked-up pattern that fails',
    name: 'routes',
    values: { queue: 'orders', key: 'us.eu.' },
    expected: false,
  },
  {
    what: 'an invalid looked-up pattern',
    name: 'routes',
    values: { queue: 'broken', key: '(' },
    expected: false,
  },
])('$what gives $expected', async ({ name, values, expected }) => {
  expect(await check(name, values as unknown as Record<string, string>)).toBe(expected);
});

test('a looked-up pattern that takes too long is an error, and is not run again', async () => {
  const error =
    'A pattern that auth.checks.routes looks up took more than 20 ms to match. Simplify it: avoid nested repetition, as in (a+)+.';
  expect(await check('routes', { queue: 'slow', key: 'aaa' })).toBe(true);
  expect(await check('routes', { queue: 'slow', key: STALLS })).toBe(error);
  expect(await check('routes', { queue: 'slow', key: 'aaa' })).toBe(error);
  expect(await check('routes', { queue: 'orders', key: 'eu.pt' })).toBe(true);
});

test('in a role, such a pattern gives no role, even under not', async () => {
  expect(await gateway.query('{ me { roles } }', {}, as(ADA))).toEqual({ data: { me: { roles: [] } } });
});

test('the user and the domain do not depend on the name that was typed', async () => {
  for (const name of ['ada.okafor', 'EXAMPLE\\ada.okafor', 'ada@example.org'])
    expect(await check('parts', { expected: 'ada.okafor example.com' }, basicHeader(name)), name).toBe(true);
});

test('bad input names the fix', async () => {
  expect(await check('membr', {})).toBe('There is no check "membr". Did you mean "member"?');
  expect(await check('member', {})).toBe(
    'The check "member" needs the variable "queue". Add it to variables.',
  );
  expect(await check('staff', { username: 'x' })).toBe(
    'The variable "username" is built in, and comes from the person. Leave it out.',
  );
  expect(await check('member', { queue: 'orders\0' })).toContain('with no NUL');
  const { errors } = await gateway.query(
    'query ($name: String) { check(name: "staff", username: $name) }',
    {},
    as(ADA),
  );
  expect(errors?.[0]?.message).toContain('username is null');
});

test('asking about someone else needs a verify rule', async () => {
  expect(await check('staff', {}, as(CHIEF), 'ada.okafor')).toBe(
    'To ask about someone else, you need a rule with "can: verify".',
  );
  expect(await check('member', { queue: 'orders' }, withKey('broker'), 'ada.okafor')).toBe(true);
  expect(await check('member', { queue: 'orders' }, withKey('broker'), 'mateo.ibanez')).toBe(false);
  expect(await check('staff', {}, withKey('broker'))).toBe(false);
});

test('non-interference: a hidden, uncovered or disabled person gives the answer of one who does not exist', async () => {
  expect(await Promise.all([YUKI, CHIEF].map((dn) => check('staff', {}, as(dn))))).toEqual([true, true]);
  for (const username of ['nobody', 'yuki.tanaka', 'ingrid.solberg', 'rip.winkle', 'ada*', '']) {
    const response = await gateway.query(
      `{ check(name: "staff", username: "${username}") }`,
      {},
      withKey('broker'),
    );
    expect(response, username).toEqual({ data: { check: false } });
  }
});

test('a variable cannot stand for a whole DN', async () => {
  await expect(startGateway({ auth: { checks: { any: { exists: '${dn}' } } } })).rejects.toThrow(
    'auth.checks.any holds "${dn}", which is not a DN.',
  );
});
