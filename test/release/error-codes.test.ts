/** Each error and warning code of the release, with a request that must still bring it about. */
import { GraphQLError } from 'graphql';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createGateway, type Extension, type Gateway, type Settings } from '../../src/index.js';
import type { Slapd } from '../servers/slapd.js';
import type { GraphqlResponse } from '../support/gateway.js';
import { ADMINS, BASE, LDIF, personDn, record, startDirectory } from './directory.js';
import { bearer, post, readFixture, send, withFile } from './gateways.js';
import { startRelay } from './relay.js';

const ADA = personDn('ada');
const FRESH = { 'x-dirgraph-fresh': '1' };
const COMMON: Settings = { auth: { anonymous: true }, log: { level: 'silent' } };
const logger = console;

const extend: Extension = ({ builder }) => {
  const failWith = (error: Error) => () => Promise.reject(error);
  builder.queryFields((t) => ({
    refused: t.string({ resolve: failWith(new GraphQLError('Refused.')) }),
    broken: t.string({ resolve: failWith(new TypeError('A bug.')) }),
  }));
};

const person = (uid: string, ...more: string[]) =>
  record(personDn(uid), 'objectClass: inetOrgPerson', `uid: ${uid}`, `cn: ${uid}`, `sn: ${uid}`, ...more);

const ODD_LDIF = [
  LDIF,
  person('odd', 'createTimestamp: yesterday', `manager: ${ADMINS}`, `secretary: ou=remote,${BASE}`),
  record(`ou=remote,${BASE}`, 'objectClass: referral', 'ou: remote', 'ref: ldap://ldap.example.com/'),
].join('');

let slapd: Slapd;
let relay: Awaited<ReturnType<typeof startRelay>>;
let gateway: Gateway;
let onUnanswered = () => {};
let isDown = false;

function open(settings: Settings): Promise<Gateway> {
  return createGateway(
    { ...COMMON, ldap: { ...slapd.ldapSettings, url: relay.url }, ...settings },
    { extend, logger },
  );
}

async function openForTest(settings: Settings): Promise<Gateway> {
  const opened = await open(settings);
  onTestFinished(opened.close);
  return opened;
}

beforeAll(async () => {
  slapd = await startDirectory({
    extraLdif: [person('twin1', 'mail: twin@example.com'), person('twin2', 'mail: twin@example.com')]
      .concat(record(`ou=garbled,${BASE}`, 'objectClass: organizationalUnit', 'ou: garbled'))
      .join(''),
    modules: ['retcode'],
    databaseConfig: `overlay retcode\nretcode-parent "ou=codes,${BASE}"\nretcode-item "cn=loopDetect" 54`,
  });
  // Words in a request or response tell the relay which fault to simulate.
  relay = await startRelay(slapd, {
    onRequest(chunk) {
      if (isDown || chunk.includes('lose-connection')) return 'disconnect';
      if (!chunk.includes('never-answer')) return 'forward';
      onUnanswered();
      return 'discard';
    },
    onResponse: (chunk) =>
      Buffer.from(chunk.toString('latin1').replace('ou=garbled', 'ou garbled'), 'latin1'),
  });
  gateway = await open({
    writes: true,
    cache: { watch: 'off' },
    limits: { failedLoginsPerMinute: 1 },
    auth: {
      anonymous: true,
      login: true,
      rules: [
        { to: 'anonymous', can: 'read' },
        { to: 'anonymous', can: 'write' },
      ],
    },
  });
});
afterAll(async () => {
  await gateway?.close();
  relay?.close();
  await slapd?.close();
});

const ask = (query: string, headers = {}) => post(gateway, query, headers);
const http = async (path: string, init?: RequestInit) =>
  (await (await send(gateway, path, init)).json()) as GraphqlResponse;

async function askLdif(ldif: string, query: string): Promise<GraphqlResponse> {
  const files = await withFile(ldif, (file) => createGateway({ ...COMMON, ldif: file }, { logger }));
  return post(files, query).finally(files.close);
}

async function duringOutage(settings: Settings, before: string, during: string): Promise<GraphqlResponse> {
  const own = await openForTest(settings);
  await post(own, before);
  // A round trip through another process, which outlasts the shortest TTL.
  await slapd.ldapsearch(['-s', 'base']);
  isDown = true;
  return post(own, during).finally(() => (isDown = false));
}

const NAME_OF_ADA = `{ person(dn: "${ADA}") { cn } }`;
const NEVER_ANSWERED = '{ search(filter: "(cn=never-answer)") { nodes { dn } } }';

const CAUSES: Record<string, () => Promise<GraphqlResponse>> = {
  ALREADY_EXISTS: () => ask(`mutation { moveEntry(dn: "${personDn('bo')}", newRdn: "uid=ada") { dn } }`),
  AMBIGUOUS: () => ask('{ person(mail: "twin@example.com") { dn } }'),
  BAD_REQUEST: () => http('/graphql?query={__typename}&variables={'),
  BAD_USER_INPUT: () => ask('{ search(filter: "(cn=") { nodes { dn } } }'),
  CONFLICT: () =>
    ask(`mutation { deleteEntry(dn: "${ADA}", ifVersion: "20000101000000.000000Z#000000#000#000000") }`),
  CONSTRAINT_VIOLATION: () =>
    ask(`mutation { removeMembers(group: "${ADMINS}", members: ["${ADA}"]) { dn } }`),
  async CURSOR_EXPIRED() {
    await slapd.modify(person('leaver1', 'title: Leaver') + person('leaver2', 'title: Leaver'));
    const list = (more: string) =>
      ask(
        `{ people(filter: "(title=Leaver)", first: 1 ${more}) { nodes { dn } pageInfo { endCursor } } }`,
        FRESH,
      );
    const { nodes, pageInfo } = (await list('')).data.people;
    await slapd.modify(record(nodes[0].dn, 'changetype: delete'));
    return list(`after: "${pageInfo.endCursor}"`);
  },
  DIRECTORY_ERROR: () => ask(`{ search(base: "cn=loopDetect,ou=codes,${BASE}") { nodes { dn } } }`),
  DIRECTORY_UNAVAILABLE: () => duringOutage({ cache: { watch: 'off' } }, '{ __typename }', NAME_OF_ADA),
  EXTENSION_ERROR: () => ask('{ refused }'),
  FORBIDDEN: () => ask('mutation { flushCache }'),
  GRAPHQL_PARSE_FAILED: () => ask('{'),
  GRAPHQL_VALIDATION_FAILED: () => ask('{ noSuchField }'),
  INCOMPLETE: () => askLdif(`${LDIF}search: 2\nresult: 4 Size limit exceeded\n`, '{ people { totalCount } }'),
  INTERNAL_SERVER_ERROR: () => ask('{ broken }'),
  INVALID_DN: () => ask('{ search(filter: "(ou=garbled)") { nodes { dn } } }'),
  INVALID_VALUE: () => askLdif(ODD_LDIF, '{ person(uid: "odd") { createdAt } }'),
  LIMIT_EXCEEDED: () => ask('{ people(first: 1000000) { nodes { dn } } }'),
  METHOD_NOT_ALLOWED: () => http('/graphql', { method: 'PUT' }),
  NOT_ACCEPTABLE: () => ask('subscription { entryChanged { dn } }', { accept: 'application/json' }),
  NOT_FOUND: () => ask(`mutation { deleteEntry(dn: "${personDn('nobody')}") }`),
  OPERATION_RESOLUTION_FAILURE: () => ask('query A { __typename } query B { __typename }'),
  OUTCOME_UNKNOWN: () =>
    ask(`mutation { updatePerson(dn: "${ADA}", input: { title: "lose-connection" }) { dn } }`),
  async OVERLOADED() {
    const own = await openForTest({ cache: { watch: 'off' }, limits: { concurrentRequests: 1 } });
    const first = new AbortController();
    await new Promise<void>((resolve) => {
      onUnanswered = resolve;
      const path = `/graphql?query=${encodeURIComponent(NEVER_ANSWERED)}`;
      send(own, path, { signal: first.signal }).catch(() => {});
    });
    return post(own, NAME_OF_ADA).finally(() => first.abort());
  },
  async RATE_LIMITED() {
    const login = () => ask('mutation { login(username: "bo", password: "wrong") { token } }');
    // The count starts again each minute, which may fall between two of these.
    const answers = [await login(), await login(), await login()];
    return { errors: answers.flatMap(({ errors = [] }) => errors) };
  },
  REFERRAL: () => askLdif(ODD_LDIF, '{ person(uid: "odd") { secretary { dn } } }'),
  async SIZE_LIMIT_EXCEEDED() {
    const limited = await startDirectory({ sizeLimit: '5' });
    onTestFinished(limited.close);
    return post(await openForTest({ ldap: limited.ldapSettings }), '{ people { totalCount } }');
  },
  STALE: () =>
    duringOutage({ cache: { watch: 'off', entryTtl: '1ms', staleIfError: '1h' } }, NAME_OF_ADA, NAME_OF_ADA),
  TIMEOUT: async () =>
    post(await openForTest({ cache: { watch: 'off' }, limits: { requestTimeout: '200ms' } }), NEVER_ANSWERED),
  UNAUTHENTICATED: () => ask(NAME_OF_ADA, bearer('dg_unknown')),
  UNEXPECTED_TYPE: () => askLdif(ODD_LDIF, '{ person(uid: "odd") { manager { dn } } }'),
  UNKNOWN_NAME: () => ask(`{ search(base: "ou=nowhere,${BASE}") { nodes { dn } } }`),
};

test('each released code has a cause here', () => {
  expect(Object.keys(CAUSES).sort()).toEqual(readFixture('names.json').codes);
});

test.each(Object.keys(CAUSES))('%s is still reported', async (code) => {
  const { errors = [], extensions } = await CAUSES[code]!();
  const reported = [...errors.map((error) => error.extensions), ...(extensions?.warnings ?? [])];
  expect(reported, JSON.stringify(errors)).toContainEqual(expect.objectContaining({ code }));
});
