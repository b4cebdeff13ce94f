// For other queries: FUZZ_SEED=7 npx vitest run test/limits/heavy-queries
import { buildClientSchema, getIntrospectionQuery } from 'graphql';
import { afterAll, expect, test } from 'vitest';
import { chunks } from '../../src/common/lists.js';
import { at, group, person, ROOT, times } from '../graph/support.js';
import { startSlapd } from '../servers/slapd.js';
import { spawnGateway } from '../support/cli.js';
import { fuzzParameters } from '../support/fuzz.js';
import { Random } from '../support/sample/random.js';
import { HeavyQueryGenerator, targetsOf } from './heavy-query-generator.js';

const [PEOPLE, GROUPS, MEMBERS] = [10_000, 100, 1000];
const photo = Buffer.concat([Buffer.from('ffd8ff', 'hex')], 20_000);
const ldif = [
  ROOT,
  ...times(PEOPLE, (n) =>
    person(`u${n}`, { manager: at(`uid=u${Math.floor(n / 100)}`), jpegPhoto: n < 200 ? photo : undefined }),
  ),
  // Everyone is in ten groups, and the groups contain each other in a ring.
  ...times(GROUPS, (n) =>
    group(`g${n}`, [`cn=g${(n + 1) % GROUPS}`, ...times(MEMBERS, (m) => `uid=u${(n * 100 + m) % PEOPLE}`)]),
  ),
];
const slapd = await startSlapd({ ldif: ldif.join(''), stats: false });
const gateway = await spawnGateway([], {
  env: {
    NODE_OPTIONS: '--max-old-space-size=256',
    DIRGRAPH_CACHE_MAX_MEMORY: '64MB',
    DIRGRAPH_LIMITS_REQUEST_TIMEOUT: '1s',
    DIRGRAPH_LDAP_URL: slapd.url,
    DIRGRAPH_LDAP_BIND_DN: slapd.bindDn,
    DIRGRAPH_LDAP_BIND_PASSWORD: slapd.bindPassword,
  },
});
afterAll(async () => {
  await gateway.close();
  await slapd.close();
});

const schema = buildClientSchema(await gateway.data(getIntrospectionQuery()));
const words = {
  people: times(PEOPLE, (n) => at(`uid=u${n}`)),
  groups: times(GROUPS, (n) => at(`cn=g${n}`)),
  strings: {
    filter: ['(cn=*)', '(!(cn=u1))', `(|${times(500, (n) => `(cn=*${n}*)`).join('')})`],
    text: ['u', 'g'],
    attribute: ['member', 'manager'],
    name: ['jpegPhoto', 'member'],
    // A cursor cannot be made up, and the other two would narrow a search to nothing or be refused.
    ...{ after: [], before: [], base: [], options: [] },
  },
};

const LIMITS = ['LIMIT_EXCEEDED', 'TIMEOUT', 'OVERLOADED'];
/** What generated arguments may run into. */
const MISTAKES = ['BAD_USER_INPUT', 'NOT_FOUND', 'AMBIGUOUS'];
const outcomes: string[] = [];

const targets = targetsOf(schema);
const rounds = chunks(targets, 4).map((round) => ({
  round,
  names: round.map(({ name }) => name).join(', '),
}));

test.each(rounds)('heavy queries at once are answered or refused: $names', async ({ round }) => {
  await Promise.all(
    round.map(async (target) => {
      const query = new HeavyQueryGenerator(
        new Random(`${fuzzParameters.seed} ${target.name}`),
        words,
      ).queryFor(target);
      const { errors = [], data } = await gateway.query(query);
      const unclear = errors.find(({ extensions }) => ![...LIMITS, ...MISTAKES].includes(extensions.code));
      expect(unclear, query.slice(0, 1000)).toBeUndefined();
      if (errors.length === 0) expect(data).toBeTruthy();
      outcomes.push(errors[0]?.extensions.code ?? 'answered');
    }),
  );
  expect((await fetch(`${gateway.origin}/healthz`)).status).toBe(200);
});

test('the queries reached the limits, and left no slot taken', async () => {
  expect(targets.map(({ name }) => name)).toEqual(
    expect.arrayContaining(['Query.search', 'Group.members', 'Entry.memberOf']),
  );
  expect(outcomes).toContain('answered');
  expect(outcomes.filter((outcome) => LIMITS.includes(outcome)).length).toBeGreaterThan(targets.length / 10);
  const query = '{ people(filter: "(cn=u1*)", orderBy: { field: cn }, first: 0) { totalCount } }';
  await expect.poll(() => gateway.query(query)).toEqual({ data: { people: { totalCount: 1111 } } });
});
