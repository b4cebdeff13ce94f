/** Queries that have one right answer, whichever source holds the sample and whichever cache tiers are on. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { cns, readAllPages } from '../graph/support.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { readRecords, valuesOf } from '../support/records.js';
import * as sample from '../support/sample.js';

export interface Subject {
  readonly settings: SettingsInput;
  dnOf(sampleDn: string): string;
}

const staff = readRecords(sample.SAMPLE_LDIF)
  .filter(({ dn }) => dn.endsWith(`,${sample.PEOPLE}`))
  .map((record) => ({
    uid: valuesOf(record, 'uid')[0]!,
    has: (name: string, accepts: (value: string) => boolean = () => true) =>
      valuesOf(record, name).some(accepts),
    first: (name: string) => valuesOf(record, name)[0],
  }));
type Employee = (typeof staff)[number];
const uidsOf = (chosen: (employee: Employee) => boolean) =>
  staff
    .filter(chosen)
    .map(({ uid }) => uid)
    .sort();
const usernames = (people: { username: string }[]) => people.map(({ username }) => username);
const is = (name: string, value: string) => (each: Employee) => each.has(name, (held) => held === value);
const like = (name: string, pattern: RegExp) => (each: Employee) =>
  each.has(name, (held) => pattern.test(held));
const uidNumber = (accepts: (number: number) => boolean) => (each: Employee) =>
  each.has('uidNumber', (held) => accepts(Number(held)));
const isAda = is('uid', 'ada.okafor');
const isDisabled = ({ uid }: Employee) => sample.DISABLED.includes(sample.personDn(uid));
const onCall = staff.filter((each) => each.has('uidNumber')).slice(0, 6);
const nobody = () => false;
const everybody = () => true;
const managerOf = (each: Employee) => staff.find(({ uid }) => sample.personDn(uid) === each.first('manager'));
const reportsOf = (each: Employee) => staff.filter(is('manager', sample.personDn(each.uid)));
const chainOf = (each?: Employee): Employee[] => (each ? [each, ...chainOf(managerOf(each))] : []);
const hasManager = (chosen: (manager: Employee) => boolean) => (each: Employee) =>
  chainOf(each).slice(1, 2).some(chosen);

/** Each row is a `where`, and whom it should find. */
const WHERE: [string, (employee: Employee) => boolean][] = [
  ['{ sn: { eq: "OKAFOR" } }', isAda],
  ['{ sn: { eq: "muñoz" } }', is('sn', 'Muñoz')],
  [`{ sn: { in: ["O'Brien", "田中", "Nobody"] } }`, like('sn', /^(O'Brien|田中)$/)],
  ['{ sn: { in: [] } }', nobody],
  ['{ username: { startsWith: "A" } }', like('uid', /^a/)],
  ['{ title: { endsWith: "pilot" } }', like('title', /Pilot$/)],
  ['{ title: { contains: "of eng" } }', like('title', /of Eng/)],
  ['{ title: { startsWith: "" } }', everybody],
  ['{ mobile: { present: true } }', (each) => each.has('mobile')],
  ['{ mobile: { present: false } }', (each) => !each.has('mobile')],
  ['{ not: { mobile: { startsWith: "+1" } } }', (each) => !each.has('mobile')],
  ['{ telephoneNumber: { eq: "+1 312 555 0100" } }', isAda],
  ['{ mail: { eq: "Ada.Okafor@example.com" } }', isAda],
  ['{ uidNumber: { eq: 10000 } }', isAda],
  ['{ uidNumber: { gt: 10010, lte: 10030 } }', uidNumber((n) => n > 10010 && n <= 10030)],
  ['{ uidNumber: { gte: 9999, lt: 10010 } }', uidNumber((n) => n < 10010)],
  ['{ gidNumber: { gte: 600 } }', (each) => each.has('gidNumber')],
  ['{ createdAt: { gt: "2001-01-01T00:00:00.250Z" } }', everybody],
  ['{ modifiedAt: { lt: "2001-01-01" } }', nobody],
  ['{ manager: { present: false } }', is('uid', 'ingrid.solberg')],
  ['{ disabled: true }', isDisabled],
  ['{ disabled: false }', (each) => !isDisabled(each)],
  [
    '{ or: [{ l: { eq: "Tromsø" } }, { sn: { eq: "Okafor" } }] }',
    (each) => is('l', 'Tromsø')(each) || isAda(each),
  ],
  ['{ or: [] }', nobody],
  ['{ manager: { where: { l: { eq: "Lisbon" } } } }', hasManager(is('l', 'Lisbon'))],
  [
    '{ manager: { where: { not: { l: { eq: "Lisbon" } } } } }',
    hasManager((each) => !is('l', 'Lisbon')(each)),
  ],
  ['{ not: { manager: { person: { disabled: true } } } }', (each) => !hasManager(isDisabled)(each)],
  ['{ managers: { count: { eq: 0 } } }', is('uid', 'ingrid.solberg')],
  [
    '{ managers: { where: { username: { eq: "priya.raman" } }, nested: true } }',
    (each) => chainOf(each).slice(1).some(is('uid', 'priya.raman')),
  ],
  ['{ reports: { where: { sn: { eq: "Okafor" } } } }', is('uid', 'mateo.ibanez')],
  ['{ reports: { count: { gt: 6 } } }', (each) => reportsOf(each).length > 6],
  ['{ memberOf: { where: { cn: { eq: "on-call" } } } }', (each) => onCall.includes(each)],
  [
    '{ not: { memberOf: { where: { cn: { in: ["shell-users", "lisbon-office"] } }, nested: true } } }',
    (each) => !each.has('gidNumber') && !is('l', 'Lisbon')(each),
  ],
  ...['*', 'Oka*', 'Okafor)(sn=*', '(', '\\', '\\4fkafor', 'Okafor\0', 'Okafor\0x', '\0'].flatMap((text) =>
    ['eq', 'startsWith', 'endsWith', 'contains'].map((operator): [string, () => boolean] => [
      `{ sn: { ${operator}: ${JSON.stringify(text)} } }`,
      nobody,
    ]),
  ),
  ...[
    'sn: { eq: "" }',
    'mail: { eq: "zoë" }',
    'sn: { eq: "Okafor\\u0000" }',
    'telephoneNumber: { eq: "雪" }',
    'telephoneNumber: { contains: "雪" }',
  ].map((impossible): [string, () => boolean] => [`{ not: { ${impossible} } }`, everybody]),
];

const FILTERS: [string, (employee: Employee) => boolean][] = [
  ['sn=Okafor', isAda],
  ['(title=D*or*ing)', like('title', /^Director of Engineering$/)],
  ['(uidNumber>=10150)', uidNumber((n) => n >= 10150)],
  ['(uidNumber<=10005)', uidNumber((n) => n <= 10005)],
  [
    '(&(l=Lisbon)(|(mobile=*)(!(ou=Engineering))))',
    (each) => is('l', 'Lisbon')(each) && (each.has('mobile') || !is('ou', 'Engineering')(each)),
  ],
  ['(sn=\\4fkafor)', isAda],
];

export function contract(open: () => Subject): void {
  let gateway: TestGateway;
  let dn: (sampleDn: string) => string;
  beforeAll(async () => {
    const subject = open();
    gateway = await startGateway(subject.settings);
    dn = (sampleDn) => JSON.stringify(subject.dnOf(sampleDn));
  });
  afterAll(() => gateway.close());

  /** Asks twice, so that a cache answers too. */
  async function ask(query: string) {
    const cold = await gateway.data(query);
    expect(await gateway.data(query)).toEqual(cold);
    return cold;
  }
  async function found(field: string, args: string) {
    const { list } = await ask(`{ list: ${field}(${args}, first: 1000) { totalCount nodes { username } } }`);
    expect(list.totalCount).toBe(list.nodes.length);
    return usernames(list.nodes).sort();
  }
  /**
   * Checks both paths: the gateway evaluates a condition on a group's members, and the server evaluates it in a
   * search.
   */
  async function expectToFind(args: string, chosen: (employee: Employee) => boolean) {
    expect(await found('people', `base: ${dn(sample.PEOPLE)}, ${args}`)).toEqual(uidsOf(chosen));
    const { group } = await ask(
      `{ group(cn: "all-staff") { people(nested: true, first: 1000, ${args}) { nodes { username } } } }`,
    );
    expect(usernames(group.people.nodes).sort()).toEqual(uidsOf(chosen));
  }

  test.each(['createdAt', 'modifiedAt'])(
    '%s meets every comparison with a time within its second',
    async (field) => {
      const { person } = await ask(`{ person(uid: "ada.okafor") { stamp: ${field} } }`);
      const operators = ['eq', 'in', 'gte', 'gt', 'lte', 'lt'];
      async function operatorsMet(offsetMs: number) {
        const time = new Date(Date.parse(person.stamp) + offsetMs).toISOString();
        const fields = operators.map(
          (operator) =>
            `${operator}: people(where: { username: { eq: "ada.okafor" }, ${field}: { ${operator}: "${time}" } }) { totalCount }`,
        );
        const counts = await ask(`{ ${fields.join(' ')} }`);
        return operators.filter((operator) => counts[operator].totalCount === 1);
      }
      expect(await operatorsMet(485)).toEqual(operators);
      expect(await operatorsMet(0)).toEqual(['eq', 'in', 'gte', 'lte']);
      expect(await operatorsMet(-1)).toEqual(['gte', 'gt']);
      expect(await operatorsMet(1001)).toEqual(['lte', 'lt']);
    },
  );

  test('a filter with a value that its syntax forbids finds nothing, with a warning', async () => {
    expect(await gateway.query('{ people(filter: "(uidNumber=abc)") { totalCount } }')).toEqual({
      data: { people: { totalCount: 0 } },
      extensions: {
        warnings: [{ code: 'INVALID_VALUE', message: expect.stringContaining('(uidNumber=1000)') }],
      },
    });
  });

  test('a person, their managers and their groups', async () => {
    const { person } = await ask(`{ person(uid: "Ada.Okafor") {
      cn mail disabled uidNumber manager { cn manager { cn } } managers { username } directReports { cn }
      direct: memberOf { cn } nested: memberOf(nested: true) { cn }
      inAll: inGroup(dn: ${dn(sample.ALL_STAFF)}) directlyInAll: inGroup(dn: ${dn(sample.ALL_STAFF)}, nested: false)
      inHr: inGroup(dn: ${dn(sample.HR)}) } }`);
    // Active Directory adds groups of its own, whose names are capitalised.
    const own = (groups: { cn: string }[]) => cns(groups).filter((cn) => /^[a-z]/.test(cn));
    const direct = ['engineering', 'kite-club', 'launch-crew', 'lisbon-office', 'on-call', 'shell-users'];
    expect({
      ...person,
      managers: usernames(person.managers),
      direct: own(person.direct),
      nested: own(person.nested),
    }).toEqual({
      cn: 'Ada Okafor',
      mail: 'ada.okafor@example.com',
      disabled: false,
      uidNumber: 10000,
      manager: { cn: 'Mateo Ibáñez', manager: { cn: 'Priya Raman' } },
      managers: ['mateo.ibanez', 'priya.raman', 'tomasz.wrobel', 'amara.diallo', 'ingrid.solberg'],
      directReports: [],
      direct,
      nested: [...direct, 'product', 'all-staff'],
      inAll: true,
      directlyInAll: false,
      inHr: false,
    });
  });

  test('look-ups find one entry or none', async () => {
    const { ada } = await ask(`{ ada: person(mail: "ada.okafor@example.com") { id } }`);
    expect(
      await ask(`{
        node(id: "${ada.id}") { ... on Person { sn } }
        entries(dns: [${dn(sample.CONTRACTOR_WITH_COMMA)}, "cn=nobody,${sample.BASE}", ${dn(sample.CONTRACTOR_NON_ASCII)}]) { cn }
        peopleBy(attribute: "username", values: ["sam.rivers", "nobody", "ada*", "ada.okafor\\u0000x", "ADA.OKAFOR", "sam.rivers"]) { sn }
        device: person(dn: ${dn(sample.DEVICE)}) { cn }
        yes: compare(dn: ${dn(sample.ADA)}, attribute: "sn", value: "okafor")
        no: compare(dn: ${dn(sample.ADA)}, attribute: "sn", value: "Oka")
        star: compare(dn: ${dn(sample.ADA)}, attribute: "sn", value: "Oka*")
        nul: compare(dn: ${dn(sample.ADA)}, attribute: "sn", value: "Okafor\\u0000x")
        unheld: compare(dn: ${dn(sample.ADA)}, attribute: "description", value: "x")
        gone: compare(dn: "cn=nobody,${sample.BASE}", attribute: "sn", value: "x")
      }`),
    ).toEqual({
      node: { sn: 'Okafor' },
      entries: [{ cn: 'Lee, Ann' }, null, { cn: 'Zoë Åkesson' }],
      peopleBy: [{ sn: 'Rivers' }, null, null, null, { sn: 'Okafor' }, { sn: 'Rivers' }],
      device: null,
      yes: true,
      no: false,
      star: false,
      nul: false,
      unheld: false,
      gone: null,
    });
  });

  test.each(WHERE)('where: %s', (where, chosen) => expectToFind(`where: ${where}`, chosen));
  test.each(FILTERS)('filter: %s', (filter, chosen) =>
    expectToFind(`filter: ${JSON.stringify(filter)}`, chosen),
  );

  test('where, filter and text all hold', () =>
    expectToFind(
      'where: { l: { eq: "Lisbon" } }, filter: "(ou=Engineering)", text: "ada."',
      (each) => is('l', 'Lisbon')(each) && is('ou', 'Engineering')(each) && like('uid', /^ada\./)(each),
    ));

  test('where matches a link by its DN', () =>
    expectToFind(
      `where: { manager: { eq: ${dn(sample.CHIEF).toUpperCase()} } }`,
      is('manager', sample.CHIEF),
    ));

  test.each(['ada oka', 'Okafor, Ada', 'ada.okafor@', 'ADA OKAFOR', 'oka\\u0000ada'])(
    'text: %s',
    async (text) => {
      expect(await found('people', `text: "${text}"`)).toEqual(['ada.okafor']);
    },
  );

  test.each([
    { scope: 'BASE', count: 1 },
    { scope: 'ONE', count: 3 },
    { scope: 'SUB', count: 4 },
    { scope: 'CHILDREN', count: 3 },
  ])('the scope $scope', async ({ scope, count }) => {
    const { search } = await ask(
      `{ search(base: ${dn(sample.CONTRACTORS)}, scope: ${scope}) { totalCount referrals } }`,
    );
    expect(search).toEqual({ totalCount: count, referrals: [] });
  });

  test('a base that does not exist is warned of', async () => {
    const { data, extensions } = await gateway.query(
      `{ people(base: "ou=peeple,${sample.BASE}") { totalCount } }`,
    );
    expect(data).toEqual({ people: { totalCount: 0 } });
    expect(extensions.warnings).toMatchObject([{ code: 'UNKNOWN_NAME', dn: `ou=peeple,${sample.BASE}` }]);
  });

  test('the tree', async () => {
    const { entry } = await ask(`{ entry(dn: ${dn(sample.CONTRACTOR_WITH_COMMA)}) {
      ancestors { friendlyDn } children { totalCount } parent { children(orderBy: { field: cn }) { nodes { cn } } } } }`);
    expect(entry).toEqual({
      ancestors: [{ friendlyDn: 'contractors, example.com' }, { friendlyDn: 'example.com' }],
      children: { totalCount: 0 },
      parent: { children: { nodes: [{ cn: 'Lee, Ann' }, { cn: 'Sam Rivers' }, { cn: 'Zoë Åkesson' }] } },
    });
  });

  test('reverse links', async () => {
    const { person } = await ask(`{ person(dn: ${dn(sample.CHIEF)}) { directReports { username }
      reports { nodes { username } } all: reports(nested: true) { totalCount }
      linkedFrom(attribute: "manager") { nodes { ... on Person { username } } } } }`);
    expect(usernames(person.directReports).sort()).toEqual(uidsOf(is('manager', sample.CHIEF)));
    expect(person.reports.nodes).toEqual(person.directReports);
    expect(person.linkedFrom.nodes).toEqual(person.directReports);
    expect(person.all.totalCount).toBe(staff.length - 1);
  });

  test.each([
    { group: 'engineering', holds: is('ou', 'Engineering') },
    { group: 'kite-club', holds: (each: Employee) => staff.indexOf(each) % 27 === 0 },
    { group: 'on-call', holds: (each: Employee) => onCall.includes(each) },
    { group: 'shell-users', holds: (each: Employee) => each.has('gidNumber') },
    { group: 'lisbon-office', holds: is('l', 'Lisbon') },
  ])('the members of $group, asked every way', async ({ group, holds }) => {
    const groupDn = dn(sample.groupDn(group));
    const data = await ask(`{
      group(dn: ${groupDn}) { members(first: 1000) { nodes { ... on Person { username } } } }
      people(base: ${dn(sample.PEOPLE)}, first: 1000) { nodes { username inGroup(dn: ${groupDn}) memberOf { cn } } } }`);
    const among = (chosen: (person: { inGroup: boolean; memberOf: { cn: string }[] }) => boolean) =>
      usernames(data.people.nodes.filter(chosen)).sort();
    expect(usernames(data.group.members.nodes).sort()).toEqual(uidsOf(holds));
    expect(among((person) => person.inGroup)).toEqual(uidsOf(holds));
    expect(among((person) => cns(person.memberOf).includes(group))).toEqual(uidsOf(holds));
    await expectToFind(`where: { memberOf: { eq: ${groupDn} } }`, holds);
    await expectToFind(`where: { not: { memberOf: { eq: ${groupDn} } } }`, (each) => !holds(each));
  });

  test('conditions on groups, paths and inGroups', async () => {
    const [kites, hr] = [dn(sample.groupDn('kite-club')), dn(sample.HR)];
    const own = `base: ${dn(sample.GROUPS)}, orderBy: { field: cn }`;
    const data = await ask(`{
      all: groups(${own}) { nodes { cn people(nested: true) { totalCount } } }
      large: groups(${own}, where: { not: { people: { count: { lte: 30 }, nested: true } } }) { nodes { cn } }
      ofAda: groups(${own}, where: { members: { where: { sn: { eq: "Okafor" } } } }) { nodes { cn } }
      person(username: "ada.okafor") {
        groups(where: { cn: { startsWith: "l" } }, last: 1) { totalCount nodes { cn } }
        inGroups(dns: [${kites}, ${hr}, "cn=nobody,${sample.BASE}"])
        membershipPaths(group: ${dn(sample.ALL_STAFF)}, first: 1) { steps { group { cn } via } } } }`);
    const isLarge = ({ people }: { people: { totalCount: number } }) => people.totalCount > 30;
    expect(cns(data.large.nodes)).toEqual(cns(data.all.nodes.filter(isLarge)));
    expect(cns(data.ofAda.nodes)).toEqual([
      'engineering',
      'kite-club',
      'launch-crew',
      'lisbon-office',
      'on-call',
      'shell-users',
    ]);
    expect(data.person).toEqual({
      groups: { totalCount: 2, nodes: [{ cn: 'lisbon-office' }] },
      inGroups: [true, false, null],
      membershipPaths: [
        { steps: ['engineering', 'product', 'all-staff'].map((cn) => ({ group: { cn }, via: ['member'] })) },
      ],
    });
  });

  test('countBy, offset and last', async () => {
    const list = `base: ${dn(sample.PEOPLE)}, orderBy: { field: username }`;
    const { page, end } = await ask(`{
      page: people(${list}, offset: 60, first: 10) { nodes { username } countBy(field: l) { value count } }
      end: people(${list}, last: 3) { nodes { username } } }`);
    const sorted = uidsOf(everybody).sort((a, b) => a.localeCompare(b, 'en'));
    expect([usernames(page.nodes), usernames(end.nodes)]).toEqual([sorted.slice(60, 70), sorted.slice(-3)]);
    expect(page.countBy).toEqual(
      [...new Set(staff.map((each) => each.first('l')!))]
        .map((value) => ({ value, count: uidsOf(is('l', value)).length }))
        .sort((a, b) => b.count - a.count || a.value.localeCompare(b.value, 'en')),
    );
  });

  test('look-ups by id and username', async () => {
    const { ada, kites } = await ask(
      '{ ada: person(username: "ADA.okafor") { id } kites: group(cn: "kite-club") { id } }',
    );
    expect(
      await ask(`{ person(id: "${ada.id}") { sn } group(id: "${kites.id}") { cn } other: group(id: "${ada.id}") { cn }
        nodes(ids: ["${kites.id}", "none", "${ada.id}"]) { id } }`),
    ).toEqual({
      person: { sn: 'Okafor' },
      group: { cn: 'kite-club' },
      other: null,
      nodes: [kites, null, ada],
    });
  });

  test('unsorted pagination gives each entry once', async () => {
    const nodes = await readAllPages(
      gateway,
      `people(base: ${dn(sample.PEOPLE)}, first: 47, after: $after)`,
      'username',
    );
    expect(usernames(nodes).sort()).toEqual(uidsOf(everybody));
  });

  test('sorted pagination puts letters before accents, and absent values last', async () => {
    const order = 'orderBy: [{ field: uidNumber, direction: DESC }, { field: sn }, { field: username }]';
    const nodes = await readAllPages(
      gateway,
      `people(base: ${dn(sample.PEOPLE)}, ${order}, first: 47, after: $after)`,
      'username',
    );
    const number = (each: Employee) => Number(each.first('uidNumber') ?? 0);
    const expected = staff.toSorted(
      (a, b) =>
        number(b) - number(a) ||
        a.first('sn')!.localeCompare(b.first('sn')!, 'en') ||
        a.uid.localeCompare(b.uid, 'en'),
    );
    expect(usernames(nodes)).toEqual(expected.map(({ uid }) => uid));
  });

  test('a photo is served, and none has no URL', async () => {
    const { ada, sam } = await ask(
      '{ ada: person(uid: "ada.okafor") { photoUrl } sam: person(uid: "sam.rivers") { photoUrl } }',
    );
    expect(sam.photoUrl).toBeNull();
    expect((await fetch(ada.photoUrl)).headers.get('content-type')).toBe('image/jpeg');
  });
}
