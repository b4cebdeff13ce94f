// For other graphs: FUZZ_SEED=7 FUZZ_RUNS=3000 npx vitest run --testTimeout=0 test/graph/link-conditions
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Slot } from '../../src/common/fair-queue.js';
import { createGateway } from '../../src/index.js';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { fuzzParameters } from '../support/fuzz.js';
import { startGateway } from '../support/gateway.js';
import { Random } from '../support/sample/random.js';
import { BASE } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { CITIES, dnOf, type Node, RandomGraph, SCHEMA } from './random-graph.js';
import { inFile, SOURCES } from './sources.js';
import { at, cns, costOf, firstError, group, person, ROOT, times } from './support.js';

const { seed, numRuns } = fuzzParameters;
const graph = new RandomGraph(seed);
const links = graph.relations();
const [slapd, file] = await Promise.all([startSlapd({ ldif: graph.ldif }), inFile(graph.ldif)]);
const gateways = {
  LDIF: await startGateway({ ...file.settings, schema: SCHEMA }),
  slapd: await startGateway({ ldap: slapd.ldapSettings, schema: SCHEMA, cache: { watch: 'off' } }),
};
afterAll(async () => {
  for (const each of [...Object.values(gateways), slapd, file]) await each.close();
});

const names = (nodes: readonly Node[]) => nodes.map(({ name }) => name).sort();
const TYPES = ['Person', 'Group'] as const;
const listQuery = (type: Node['type']) => `query ($where: ${type}Where) {
  list: ${type === 'Person' ? 'people' : 'groups'}(where: $where, first: 1000) { totalCount nodes { cn } }
  sorted: ${type === 'Person' ? 'people' : 'groups'}(where: $where, orderBy: { field: cn }, offset: 2, first: 1000) {
    nodes { cn } countBy(field: ${type === 'Person' ? 'l' : 'displayName'}) { value count } } }`;

function countsOf(nodes: readonly Node[]) {
  const spellings = nodes.flatMap(({ l }): (string | null)[] => (l.length > 0 ? l : [null]));
  const count = (value: string | null) => spellings.filter((each) => each === value).length;
  return [
    { value: count('Lima') > count('LIMA') ? 'Lima' : 'LIMA', count: count('Lima') + count('LIMA') },
    ...['Osaka', 'Oslo', 'Porto', null].map((value) => ({ value, count: count(value) })),
  ]
    .filter((each) => each.count > 0)
    .sort((a, b) => b.count - a.count);
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the result of listQuery
function expectList({ list, sorted }: any, expected: readonly Node[], where: object) {
  expect(
    {
      all: cns(list.nodes).sort(),
      total: list.totalCount,
      sorted: cns(sorted.nodes),
      counts: sorted.countBy,
    },
    JSON.stringify(where),
  ).toEqual({
    all: names(expected),
    total: expected.length,
    sorted: names(expected).slice(2),
    counts: countsOf(expected),
  });
}

describe.each(Object.entries(gateways))('on a random graph in %s', (source, gateway) => {
  test('every condition and count agrees with a plain reference', { timeout: 120_000 }, async () => {
    let partial = 0;
    const runs = numRuns / (source === 'LDIF' ? 2 : 5);
    for (let run = 0; run < runs; run++) {
      const type = TYPES[run % 2]!;
      const [where, holds] = graph.question(type, 1 + (run % 3), links);
      const expected = graph.all(type).filter(holds);
      if (expected.length > 0 && expected.length < graph.all(type).length) partial++;
      expectList(await gateway.data(listQuery(type), { where }), expected, where);

      // An entry's own lists are tested entry by entry.
      const start = graph.random.pick(graph.all(type === 'Person' ? 'Group' : 'Person'));
      const field = type === 'Person' ? '... on Group { list: people' : '... on Person { list: groups';
      const { entry } = await gateway.data(
        `query ($where: ${type}Where) { entry(dn: "${dnOf(start.name)}") { ${field}(nested: true, where: $where, first: 1000) { nodes { cn } } } } }`,
        { where },
      );
      const linked = type === 'Person' ? links.members(start, true) : links.groups(start, true);
      expect(cns(entry.list.nodes).sort(), JSON.stringify(where)).toEqual(
        names(linked.filter((node) => expected.includes(node))),
      );
    }
    expect(partial).toBeGreaterThan(runs / 3);
  });
});

test.each(SOURCES)(
  'on a dense graph in $source, paths and inGroups agree with a plain reference',
  async ({ hold }) => {
    const graph = new RandomGraph(seed, { people: 15, groups: 15, maxMembers: 14 });
    const links = graph.relations();
    const gateway = await serve({ ...(await closing(hold(graph.ldif))).settings, schema: SCHEMA });
    let several = 0;
    for (const node of [...graph.all(), ...graph.all()]) {
      const target = graph.random.pick([...links.groups(node, true), graph.random.pick(graph.all('Group'))]);
      // Breadth first, over groups in the order of their names, gives the paths in the promised order.
      const [queue, paths] = [[[node]], [] as Node[][]];
      for (const path of queue) {
        if (path.length > 1 && path.at(-1) === target) paths.push(path);
        else if (paths.length < 5)
          queue.push(
            ...links
              .groups(path.at(-1)!, false)
              .flatMap((next) => (path.includes(next) ? [] : [[...path, next]])),
          );
      }
      if (paths.length > 1) several++;
      const dns = JSON.stringify([dnOf(target.name), dnOf('gone'), dnOf('p000')]);
      const { entry } = await gateway.data(`{ entry(dn: "${dnOf(node.name)}") {
        nested: inGroups(dns: ${dns}) direct: inGroups(dns: ${dns}, nested: false)
        membershipPaths(group: "${dnOf(target.name)}", first: 5) { steps { group { cn } via } } } }`);
      expect(entry).toEqual({
        nested: [paths.length > 0, null, null],
        direct: [graph.via(target, node).length > 0, null, null],
        membershipPaths: paths.slice(0, 5).map((path) => ({
          steps: path
            .slice(1)
            .map((step, n) => ({ group: { cn: step.name }, via: graph.via(step, path[n]!) })),
        })),
      });
    }
    expect(several).toBeGreaterThan(10);
  },
);

test('the answers stay right while the directory changes', { timeout: 120_000 }, async () => {
  const changing = new RandomGraph(seed + 1);
  const gateway = await closing(
    createGateway({
      ldif: [{ text: changing.ldif }],
      schema: SCHEMA,
      writes: true,
      log: { level: 'silent' },
    }),
  );
  const run = async (query: string, variables?: Record<string, unknown>) => {
    const { data, errors } = await gateway.execute(query, { as: 'service', variables });
    expect(errors).toBeUndefined();
    return data;
  };
  const random = new Random(`changes ${seed}`);
  const replace = (node: Node, name: string, values: string[]) =>
    run(
      `mutation { modifyEntry(dn: "${dnOf(node.name)}", changes: [{ operation: REPLACE, name: "${name}", values: ${JSON.stringify(values)} }]) { dn } }`,
    );
  const anyone = () => random.pick(changing.all('Person'));
  const changes = [
    (node = anyone()) => replace(node, 'l', (node.l = [random.pick(CITIES)])),
    (node = anyone()) => replace(node, 'manager', (node.manager = [anyone().name]).map(dnOf)),
    (node = random.pick(changing.all('Group').filter(({ kind }) => kind === 'member'))) =>
      replace(
        node,
        'member',
        (node.listed = [random.pick(changing.all('Group')).name, anyone().name]).map(dnOf),
      ),
    (node = anyone()) =>
      changing.nodes.delete(node.name) && run(`mutation { deleteEntry(dn: "${dnOf(node.name)}") }`),
  ];
  const notInOslo = { not: { l: { eq: 'Oslo' } } };
  const isElsewhere = (node: Node) => node.type === 'Person' && !node.l.includes('Oslo');
  const anyOrElsewhere = { or: [notInOslo, { l: { present: true } }] };
  for (let round = 0; round < numRuns / 12; round++) {
    const now = changing.relations();
    // None of these is selective, so each is a join that the next round patches.
    const questions: [Node['type'], object, (node: Node) => boolean][] = [
      ['Person', { managers: { count: { eq: 0 } } }, (node) => now.managers(node, false).length === 0],
      [
        'Person',
        { reports: { where: anyOrElsewhere, count: { gte: 3 }, nested: true } },
        (node) => now.reports(node, true).length >= 3,
      ],
      [
        'Person',
        { or: [notInOslo, { not: { memberOf: { where: { people: { count: { lt: 6 } } }, nested: true } } }] },
        (node) =>
          isElsewhere(node) ||
          !now
            .groups(node, true)
            .some((each) => now.members(each, false).filter(({ type }) => type === 'Person').length < 6),
      ],
      ['Group', { members: { count: { lte: 1 } } }, (node) => now.members(node, false).length <= 1],
      [
        'Group',
        { people: { where: notInOslo, count: { lt: 3 }, nested: true } },
        (node) => now.members(node, true).filter(isElsewhere).length < 3,
      ],
    ];
    for (const [type, where, holds] of questions)
      expectList(await run(listQuery(type), { where }), changing.all(type).filter(holds), { round, where });
    for (let count = random.below(3); count >= 0; count--) await random.pick(changes)();
  }
});

describe('what a condition costs', () => {
  const filtersOf = async (where: string) => {
    const gateway = await serve({ ldap: slapd.ldapSettings, cache: { enabled: false } });
    const query = `{ people(where: ${where}) { totalCount nodes { cn } } }`;
    const { extensions } = await gateway.query(query, {}, { 'x-dirgraph-explain': '1' });
    return extensions.explain.operations.map(({ filter }: { filter: string }) => filter);
  };
  const chief = graph
    .all('Person')
    .find((node) => links.reports(node, false).some((each) => links.reports(each, false).length > 0))!;

  test('a selective one is one search for each level, and explain shows them', async () => {
    expect(
      await filtersOf(
        `{ sn: { present: true }, manager: { person: { manager: { where: { cn: { eq: "${chief.name}" } } } } } }`,
      ),
    ).toEqual([
      expect.stringContaining(`(cn=${chief.name})`),
      expect.stringContaining(`(manager=${dnOf(chief.name)})`),
      expect.stringMatching(/\(sn=\*\).*\(manager=/),
    ]);
  });

  test('a join costs nothing when it is cached', async () => {
    const query =
      '{ groups(where: { members: { count: { eq: 0 } } }) { totalCount countBy(field: cn) { count } } }';
    await gateways.slapd.data(query);
    expect(await costOf(gateways.slapd, query)).toMatchObject({ searches: 0 });
  });
});

describe('in a directory of 3,000 people', () => {
  // Everyone has one of 300 managers, and every third person is in Oslo.
  const people = times(3000, (n) =>
    person(`u${n}`, { l: n % 3 ? 'Lima' : 'Oslo', manager: at(`uid=u${n % 300}`) }),
  );
  const ldif = [
    ROOT,
    ...people,
    group(
      'all',
      times(3000, (n) => `uid=u${n}`),
    ),
    group('none', ['uid=gone']),
  ].join('');
  const inOslo = '{ manager: { where: { l: { eq: "Oslo" } } } }';

  test('a size limit changes no answer, and what cannot be counted fails', async () => {
    const limited = await closing(startSlapd({ ldif, sizeLimit: '500', stats: false }));
    const gateway = await serve({ ldap: limited.ldapSettings, cache: { watch: 'off' } });
    expect(
      await gateway.data(`{
        bothOverLimit: people(where: ${inOslo}, first: 20) { nodes { manager { l } } }
        innerOverLimit: people(where: { cn: { startsWith: "u29" }, and: ${inOslo} }) { totalCount }
        outerOverLimit: people(where: { manager: { where: { cn: { startsWith: "u29" } } } }) { totalCount }
        empty: groups(where: { members: { count: { eq: 0 } } }) { nodes { cn } }
        group(cn: "all") { people(where: ${inOslo}) { totalCount } } }`),
    ).toEqual({
      bothOverLimit: { nodes: times(20, () => ({ manager: { l: 'Oslo' } })) },
      innerOverLimit: { totalCount: 36 },
      outerOverLimit: { totalCount: 110 },
      empty: { nodes: [{ cn: 'none' }] },
      group: { people: { totalCount: 1000 } },
    });
    expect(await firstError(gateway, `{ people(where: ${inOslo}) { totalCount } }`)).toMatchObject({
      code: 'SIZE_LIMIT_EXCEEDED',
    });
    const splitting = await serve({
      ldap: { ...limited.ldapSettings, overSizeLimit: 'split' },
      cache: { watch: 'off' },
    });
    expect(await splitting.data(`{ people(where: ${inOslo}) { totalCount } }`)).toEqual({
      people: { totalCount: 1000 },
    });
  });

  test('patching a join asks for no slot, as those who wait for it may hold them all', async () => {
    const gateway = await closing(
      createGateway({ ldif: [{ text: ldif }], writes: true, log: { level: 'silent' } }),
    );
    const run = (query: string) => gateway.execute(query, { as: 'service' });
    const count = `{ people(where: ${inOslo}, first: 0) { totalCount } }`;
    expect(await run(count)).toMatchObject({ data: { people: { totalCount: 1000 } } });
    await run(`mutation { updatePerson(dn: "${at('uid=u1')}", input: { l: "Oslo" }) { dn } }`);
    // Another join of the same lists brings them up to date, for which it may need a slot.
    await run(`{ people(where: { not: ${inOslo} }, first: 0) { totalCount } }`);
    const tryAcquire = vi.spyOn(Slot.prototype, 'tryAcquire');
    onTestFinished(() => tryAcquire.mockRestore());
    expect(await run(count)).toMatchObject({ data: { people: { totalCount: 1010 } } });
    expect(tryAcquire).not.toHaveBeenCalled();
  });

  test('links count towards the entry budget', async () => {
    const { settings } = await closing(inFile(ldif));
    const gateway = await serve({ ...settings, limits: { entriesPerRequest: 2000 } });
    const count = `people(where: ${inOslo}, first: 0) { totalCount }`;
    // Following the link from all 3,000 members would exceed the budget. The join that takes over does not.
    expect(await gateway.data(`{ group(cn: "all") { ${count} } }`)).toEqual({
      group: { people: { totalCount: 1000 } },
    });
    expect(
      await gateway.query(
        `{ ${times(50, (n) => `a${n}: people(where: ${inOslo}, offset: ${n}, first: 0) { totalCount }`).join(' ')} }`,
      ),
    ).toMatchObject({
      data: null,
      errors: [{ message: expect.stringContaining('limits.entriesPerRequest') }],
    });
  });
});

test('paths are bounded where their number explodes', async () => {
  // Forty levels of two groups, each in both groups of the next level, and all of them in a cycle.
  const levels = times(40, (n) =>
    ['a', 'b'].map((side) =>
      group(`${side}${n}`, n ? [`cn=a${n - 1}`, `cn=b${n - 1}`] : ['uid=pia', 'cn=a39']),
    ),
  );
  const { settings } = await closing(inFile(ROOT + person('pia') + levels.flat().join('')));
  const { person: pia } = await (
    await serve(settings)
  ).data(
    `{ person(uid: "pia") { membershipPaths(group: "${at('cn=b39')}", first: 50) { steps { group { cn } } } } }`,
  );
  expect(new Set(pia.membershipPaths.map((path: object) => JSON.stringify(path))).size).toBe(50);
  for (const { steps } of pia.membershipPaths) expect(steps).toHaveLength(40);
});

test.each([
  [
    'people(where: { memberOf: { nested: true } })',
    'where.memberOf: there is no operator. Give eq, in or where, and check that its variable has a value.',
  ],
  ['people(where: { memberOf: { eq: $missing } })', 'where.memberOf: there is no operator.'],
  ['people(where: { memberOf: { eq: null } })', 'where.memberOf.eq: null matches nothing.'],
  ['people(where: { reports: {} })', 'where.reports: there is no operator.'],
  ['people(where: { manager: { where: null } })', 'where.manager.where: null matches nothing.'],
  ['groups(where: { members: { count: {} } })', 'where.members.count: there is no operator.'],
  [
    'groups(where: { people: { where: { manager: { person: { sn: { eq: null } } } } } })',
    'where.people.where.manager.person.sn.eq: null',
  ],
])('%s is BAD_USER_INPUT', async (field, message) => {
  const query = `query ${field.includes('$') ? '($missing: DN)' : ''} { ${field} { totalCount } }`;
  expect(await firstError(gateways.LDIF, query)).toEqual({
    code: 'BAD_USER_INPUT',
    message: expect.stringContaining(message),
  });
});

test.each([
  `people(where: { memberOf: { in: ["${dnOf('g000')}", "${dnOf('gone')}"] } }) { totalCount }`,
  `people(where: { sn: { eq: "x" }, reports: { where: { memberOf: { eq: "${dnOf('gone')}" } } } }) { totalCount }`,
  `entry(dn: "${BASE}") { membershipPaths(group: "${dnOf('gone')}") { steps { via } } }`,
])('%s is NOT_FOUND', async (field) => {
  expect(await firstError(gateways.LDIF, `{ ${field} }`)).toMatchObject({ code: 'NOT_FOUND' });
});

test('nested conditions count towards limits.filterTerms', async () => {
  const gateway = await serve({ ...file.settings, limits: { filterTerms: 4 } });
  const query = (sns: string) =>
    `{ people(where: { manager: { person: { reports: { where: { sn: { in: [${sns}] } } } } } }) { totalCount } }`;
  expect(await firstError(gateway, query('"a", "b"'))).toBeUndefined();
  expect(await firstError(gateway, query('"a", "b", "c"'))).toMatchObject({ code: 'LIMIT_EXCEEDED' });
});

test('a condition through a link lists the referrals of the search at its far end', async () => {
  const [away, url] = [`ou=away,${BASE}`, 'ldap://127.0.0.1:9'];
  const ldif = `dn: ${BASE}\nobjectClass: domain\n
dn: cn=boss,${BASE}\nobjectClass: inetOrgPerson\nsn: Boss\n
dn: cn=ann,${BASE}\nobjectClass: inetOrgPerson\nsn: Lind\nmanager: cn=boss,${BASE}\n
dn: ${away}\nobjectClass: referral\nobjectClass: extensibleObject\nref: ${url}/${away}\n`;
  const server = await startSlapd({ ldif });
  onTestFinished(() => server.close());
  const gateway = await startGateway({ ldap: server.ldapSettings });
  onTestFinished(() => gateway.close());
  const { data } = await gateway.query(`{
    boss: people(where: { reports: { where: { sn: { eq: "Lind" } } } }) { nodes { cn } referrals }
    none: people(where: { manager: { where: { sn: { eq: "Away" } } } }) { nodes { cn } referrals }
  }`);
  const referrals = [expect.stringContaining(url)];
  expect(data).toEqual({ boss: { nodes: [{ cn: 'boss' }], referrals }, none: { nodes: [], referrals } });
});
