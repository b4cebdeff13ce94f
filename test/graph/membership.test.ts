import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FAKE_BASE, startFakeLdap } from '../servers/fake-ldap.js';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { fuzzParameters } from '../support/fuzz.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { BASE } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { type TestSource, inFile, SOURCES } from './sources.js';
import {
  at,
  cns,
  costOf,
  firstError,
  group,
  person,
  record,
  ROOT,
  times,
  unit,
  readAllPages,
} from './support.js';

const dynamic = (cn: string, filters: string[]) =>
  record(`cn=${cn}`, {
    objectClass: 'groupOfURLs',
    memberURL: filters.map((filter) => `ldap:///${BASE}??sub?${filter}`),
  });
const posix = { uidNumber: '1', homeDirectory: '/' };

const CASES = [
  ROOT,
  person('pia', {
    objectClass: ['inetOrgPerson', 'posixAccount'],
    ...posix,
    gidNumber: '740',
    manager: at('uid=pia'),
  }),
  record('uid=svc', { objectClass: ['account', 'posixAccount'], cn: 'svc', ...posix, gidNumber: '1' }),
  group('oak', ['cn=elm']),
  group('elm', ['cn=oak', 'uid=pia']),
  group('ash', ['', 'uid=pia', 'uid=gone']),
  record('cn=fir', { objectClass: 'posixGroup', gidNumber: '2', memberUid: ['Pia', 'svc'] }),
  record('cn=yew', { objectClass: 'posixGroup', gidNumber: '740' }),
  record('cn=bay', { objectClass: 'groupOfUniqueNames', uniqueMember: `${at('uid=pia')}#'01'B` }),
  dynamic('twice', ['(uid=pia)', '(cn=pia)']),
  dynamic('unknown', ['(!(noSuchAttribute=x))']),
  dynamic('broken', ['(uid=', '(uid=svc)']),
].join('');

describe.each(SOURCES)('$source', ({ hold }) => {
  let held: TestSource;
  let gateway: TestGateway;
  beforeAll(async () => {
    held = await hold(CASES);
    gateway = await startGateway(held.settings);
  });
  afterAll(async () => {
    await gateway.close();
    await held.close();
  });

  test.each([
    { rule: 'a cycle ends, without its start', cn: 'oak', members: ['elm', 'pia'] },
    { rule: 'an empty or dangling value is no member', cn: 'ash', members: ['pia'] },
    {
      rule: 'memberUid minds case, and an account with posixAccount is a person',
      cn: 'fir',
      members: ['svc'],
    },
    { rule: 'a shared gidNumber makes a member', cn: 'yew', members: ['pia'] },
    { rule: "a uniqueMember's UID is ignored", cn: 'bay', members: ['pia'] },
    { rule: 'two URLs that match give one member', cn: 'twice', members: ['pia'] },
    { rule: 'a URL on an unknown attribute admits nobody', cn: 'unknown', members: [] },
    { rule: 'a broken URL leaves the others working', cn: 'broken', members: ['svc'] },
  ])('$rule', async ({ cn, members }) => {
    const data = await gateway.data(`{ group(cn: "${cn}") { members(nested: true) { nodes { cn } } }
      search(orderBy: { field: cn }) { nodes { cn memberOf(nested: true) { cn } } } }`);
    expect(cns(data.group.members.nodes)).toEqual(members);
    const upward = data.search.nodes.flatMap((entry: { cn: string; memberOf: { cn: string }[] }) =>
      cns(entry.memberOf).flatMap((name) => (name === cn ? [entry.cn] : [])),
    );
    expect(upward).toEqual(members);
  });

  test('a broken URL is warned of', async () => {
    const { extensions } = await gateway.query('{ group(cn: "broken") { members { totalCount } } }');
    expect(extensions.warnings).toMatchObject([{ code: 'INVALID_VALUE', dn: at('cn=broken') }]);
  });

  test('one who is her own manager has no chain above or below', async () => {
    expect(
      await gateway.data(
        '{ person(uid: "pia") { manager { cn } managers { cn } reports(nested: true) { totalCount } } }',
      ),
    ).toEqual({ person: { manager: { cn: 'pia' }, managers: [], reports: { totalCount: 0 } } });
  });

  test.each([
    `person(uid: "pia") { inGroup(dn: "${at('cn=gone')}") }`,
    `person(uid: "pia") { inGroup(dn: "${at('uid=svc')}") }`,
    `people(where: { memberOf: { eq: "${at('cn=gone')}" } }) { totalCount }`,
    `people(where: { not: { memberOf: { eq: "${at('cn=gone')}" } } }) { totalCount }`,
    `people(where: { sn: { eq: "Nobody" }, not: { memberOf: { eq: "${at('cn=gone')}" } } }) { totalCount }`,
  ])('%s is NOT_FOUND', async (field) => {
    expect(await firstError(gateway, `{ ${field} }`)).toMatchObject({ code: 'NOT_FOUND' });
  });
});

test('a group that two of its URLs match comes once, even as the only group', async () => {
  const { settings } = await closing(
    inFile(ROOT + person('pia') + dynamic('twice', ['(uid=pia)', '(cn=pia)'])),
  );
  const { person: pia } = await (await serve(settings)).data('{ person(uid: "pia") { memberOf { cn } } }');
  expect(pia.memberOf).toEqual([{ cn: 'twice' }]);
});

test.each(SOURCES)('one whom a group names twice is one member, in $source', async ({ hold }) => {
  const ldif = [
    ROOT,
    person('pia', { uid: ['pia', 'pw'] }),
    record('cn=bay', {
      objectClass: 'groupOfUniqueNames',
      uniqueMember: [at('uid=pia'), `${at('UID=Pia')}#'01'B`],
    }),
    record('cn=fir', { objectClass: 'posixGroup', gidNumber: '2', memberUid: ['pia', 'pw'] }),
  ].join('');
  const { settings } = await closing(hold(ldif));
  // With gidNumber hidden, memberUid is the POSIX group's only kind of membership.
  const gateway = await serve({ ...settings, hide: { attributes: ['gidNumber'] } });
  for (const cn of ['bay', 'fir']) {
    const data = await gateway.data(`{ group(cn: "${cn}") { members { totalCount nodes { cn } } } }`);
    expect(data.group.members).toEqual({ totalCount: 1, nodes: [{ cn: 'pia' }] });
  }
});

const [PEOPLE, GROUPS] = [5, 7];

/** A unit of people and groups of every kind, with who is directly in each group. */
function randomUnit(index: number) {
  const names = [...times(PEOPLE, (n) => `p${index}x${n}`), ...times(GROUPS, (n) => `g${index}x${n}`)];
  const rdnsOf = (name: string) => `${name.startsWith('p') ? 'uid' : 'cn'}=${name},ou=u${index}`;
  const gid = (number: number) => String(index * 100 + number);
  const kind = fc.constantFrom('member', 'uniqueMember', 'memberUid', 'memberURL');
  const groups = fc.array(fc.tuple(kind, fc.subarray(names, { minLength: 1, maxLength: 4 })), {
    minLength: GROUPS,
    maxLength: GROUPS,
  });
  const gids = fc.array(fc.nat(GROUPS), { minLength: PEOPLE, maxLength: PEOPLE });
  return fc.tuple(groups, gids).map(([chosen, primary]) => {
    const people = names.slice(0, PEOPLE);
    const direct = new Map<string, string[]>();
    const records = people.map((name, n) =>
      record(rdnsOf(name), {
        objectClass: ['inetOrgPerson', 'posixAccount'],
        cn: name,
        sn: name,
        ...posix,
        gidNumber: gid(primary[n]!),
      }),
    );
    for (const [n, [by, members]] of chosen.entries()) {
      const name = names[PEOPLE + n]!;
      const dns = members.map((member) => at(rdnsOf(member)));
      const fields = {
        member: { objectClass: 'groupOfNames', member: dns },
        uniqueMember: { objectClass: 'groupOfUniqueNames', uniqueMember: dns.map((dn) => dn.toUpperCase()) },
        memberUid: { objectClass: 'posixGroup', gidNumber: gid(n), memberUid: members },
        memberURL: {
          objectClass: 'groupOfURLs',
          memberURL: members.map((cn) => `ldap:///${at(`ou=u${index}`)}??one?(cn=${cn})`),
        },
      };
      records.push(record(rdnsOf(name), fields[by]));
      direct.set(
        name,
        by === 'memberUid' ? people.filter((one, p) => members.includes(one) || primary[p] === n) : members,
      );
    }
    return {
      base: at(`ou=u${index}`),
      ldif: unit(`ou=u${index}`) + records.join(''),
      direct,
      dnOf: (name: string) => at(rdnsOf(name)),
    };
  });
}

function reachedFrom(start: string, direct: Map<string, string[]>): string[] {
  const reached = new Set([start]);
  for (const name of reached) for (const member of direct.get(name) ?? []) reached.add(member);
  return [...reached].slice(1);
}

test.each(SOURCES)(
  'on random graphs in $source, every answer agrees with a plain reference',
  async ({ hold }) => {
    const units = times(Math.ceil(fuzzParameters.numRuns / 20), (index) =>
      fc.sample(randomUnit(index), { seed: fuzzParameters.seed + index, numRuns: 1 }),
    ).flat();
    const { settings } = await closing(hold(ROOT + units.map(({ ldif }) => ldif).join('')));
    const gateway = await serve(settings);
    const query = `query ($group: DN!, $base: DN!, $nested: Boolean!) {
    group(dn: $group) { members(nested: $nested) { nodes { cn } } people(nested: $nested) { nodes { cn } } }
    chosen: search(where: { memberOf: { eq: $group, nested: $nested } }) { nodes { cn } }
    sifted: search(base: $base, where: { not: { not: { memberOf: { eq: $group, nested: $nested } } } }) { nodes { cn } }
    all: search(base: $base) { nodes { cn memberOf(nested: $nested) { cn } inGroup(dn: $group, nested: $nested) } } }`;
    let cycles = 0;
    for (const { base, direct, dnOf } of units) {
      for (const [name, members] of direct) {
        const reached = reachedFrom(name, direct);
        if (reached.some((each) => direct.get(each)?.includes(name))) cycles++;
        for (const nested of [false, true]) {
          const expected = (nested ? reached : members).toSorted();
          const data = await gateway.data(query, { group: dnOf(name), base, nested });
          const all: { cn: string; memberOf: { cn: string }[]; inGroup: boolean }[] = data.all.nodes;
          const answers = {
            members: data.group.members.nodes,
            chosen: data.chosen.nodes,
            sifted: data.sifted.nodes,
            inGroup: all.filter((entry) => entry.inGroup),
            memberOf: all.flatMap((entry) => entry.memberOf.filter(({ cn }) => cn === name).map(() => entry)),
          };
          for (const [how, entries] of Object.entries(answers)) {
            expect(cns(entries).sort(), `${how} of ${name}, nested: ${nested}`).toEqual(expected);
          }
          expect(cns(data.group.people.nodes).sort()).toEqual(expected.filter((cn) => cn.startsWith('p')));
        }
      }
    }
    expect(cycles).toBeGreaterThan(units.length / 2);
  },
);

test.each([true, false])(
  '100 people with their reports and groups cost 8 searches at most (cache: %s)',
  async (enabled) => {
    const slapd = await closing(startSlapd());
    const gateway = await serve({ ldap: slapd.ldapSettings, cache: { enabled, watch: 'off' } });
    const before = slapd.searches();
    const { people } = await gateway.data(
      '{ people(first: 100) { nodes { directReports { cn } memberOf { cn } } } }',
    );
    expect(people.nodes).toHaveLength(100);
    expect(slapd.searches() - before).toBeLessThanOrEqual(8);
  },
);

test('the first page of a 50,000-member group reads one page of entries', async () => {
  // Only the members that a first page could reach need to exist.
  const uids = times(50_000, (n) => `u${n}`);
  const ldif = [
    ROOT,
    ...uids.slice(0, 2000).map((uid) => person(uid)),
    group(
      'big',
      uids.map((uid) => `uid=${uid}`),
    ),
    group('outer', ['cn=big']),
    record('cn=posix', { objectClass: 'posixGroup', gidNumber: '1', memberUid: uids }),
    dynamic('dynamic', ['(sn=Wren)']),
  ];
  const slapd = await closing(startSlapd({ ldif: ldif.join(''), stats: false }));
  const gateway = await serve({ ldap: slapd.ldapSettings, cache: { enabled: false } });
  for (const cn of ['big', 'outer', 'posix', 'dynamic']) {
    for (const query of [
      `{ group(cn: "${cn}") { members(nested: true) { nodes { cn } } } }`,
      `{ group(cn: "${cn}") { people(nested: true) { nodes { cn } } } }`,
      `{ group: people(where: { memberOf: { eq: "${at(`cn=${cn}`)}", nested: true } }) { nodes { cn } } }`,
    ]) {
      const { data, entries } = await costOf(gateway, query);
      expect((data.group.members ?? data.group.people ?? data.group).nodes, query).toHaveLength(100);
      expect(entries, query).toBeLessThan(110);
    }
  }
});

test('members that Active Directory sends in ranges are all there', async () => {
  const dns = times(3200, (n) => `CN=U${n},${FAKE_BASE}`);
  const all = { dn: `CN=All,${FAKE_BASE}`, attributes: { objectClass: ['top', 'group'], member: dns } };
  const users = new Map(dns.map((dn) => [dn, { dn, attributes: { objectClass: ['top', 'user'] } }]));
  const fake = await closing(startFakeLdap([all, ...users.values()]));
  // The scripted server evaluates no filters, so batches by DN are answered here.
  fake.script = ({ scope, filter }) =>
    scope === 0 ? undefined : { entries: (filter.match(/CN=U\d+[^)]+/g) ?? []).map((dn) => users.get(dn)!) };
  const gateway = await serve({ ldap: { url: fake.url }, cache: { watch: 'off' } });
  const { group: found } = await gateway.data(
    `{ group(dn: "${all.dn}") { memberValues people { totalCount } } }`,
  );
  expect(found).toEqual({ memberValues: dns, people: { totalCount: 3200 } });
  const nodes = await readAllPages(
    gateway,
    `search(where: { memberOf: { eq: "${all.dn}" } }, first: 1000, after: $after)`,
    'dn',
  );
  expect(nodes).toEqual(dns.map((dn) => ({ dn })));
});
