// Directories that differ only in what a caller may not see must give that caller the same responses.

import { buildClientSchema, getIntrospectionQuery } from 'graphql';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { fuzzParameters } from '../support/fuzz.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { type Attribute, type EntryRecord, readRecords, valuesOf, writeRecords } from '../support/records.js';
import { ADA, ADA_MANAGERS, BASE, CHIEF, GATEWAY, GROUPS, PEOPLE, SAMPLE_LDIF } from '../support/sample.js';
import { as, SINGLE_SIGN_ON } from './callers.js';
import { QueryGenerator } from './query-generator.js';

const CALLER = ADA_MANAGERS[1];
const PRIVATE = ['mobile', 'jpegPhoto', 'employeeNumber', 'secretary', 'acmeStartDate', 'l', 'title'];
const FOR_MANAGERS = ['employeeNumber', 'title'];

const RULES = [
  { to: 'authenticated', can: 'read', classes: ['organization', 'organizationalUnit'] },
  { to: 'authenticated', can: 'read', under: PEOPLE, filter: '(!(ou=Finance))', except: PRIVATE },
  {
    to: 'authenticated',
    can: 'read',
    under: GROUPS,
    filter: '(!(cn=product))',
    except: ['owner', 'memberUid'],
  },
  {
    to: 'authenticated',
    can: 'read',
    under: PEOPLE,
    filter: '(&(!(ou=Finance))(sn=b*))',
    attributes: ['mobile'],
  },
  { to: 'self', can: 'read', attributes: PRIVATE },
  { to: 'manager', can: 'read', filter: '(!(ou=Finance))', attributes: FOR_MANAGERS },
] as const;

// slapd would stamp each copy with the time at which it was loaded.
const STAMP: Attribute = ['entryCSN', '20300101000000.000000Z#000000#000#000000'];
const sample = readRecords(SAMPLE_LDIF).map(({ dn, attributes }) => ({
  dn,
  attributes: [...attributes, STAMP],
}));
const byDn = new Map(sample.map((record) => [record.dn, record]));
const firstValue = (record: EntryRecord, name: string) => valuesOf(record, name)[0];
const isManaged = (record?: EntryRecord): boolean =>
  record !== undefined &&
  (firstValue(record, 'manager') === CALLER || isManaged(byDn.get(firstValue(record, 'manager') ?? '')));

/** An independent statement of the rules: null for a hidden entry, else its hidden attributes. */
function hiddenOf(record: EntryRecord): string[] | null {
  if (
    valuesOf(record, 'objectClass').some(
      (name) => name.startsWith('organization') && !name.endsWith('Person'),
    )
  )
    return [];
  if (record.dn.endsWith(GROUPS))
    return firstValue(record, 'cn') === 'product' ? null : ['owner', 'memberUid'];
  if (!record.dn.endsWith(PEOPLE) || firstValue(record, 'ou') === 'Finance') return null;
  if (record.dn === CALLER) return [];
  const granted = [
    ...(isManaged(record) ? FOR_MANAGERS : []),
    ...(/^b/i.test(firstValue(record, 'sn')!) ? ['mobile'] : []),
  ];
  return PRIVATE.filter((name) => !granted.includes(name));
}

function seeded(seed: number): () => number {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

/** The sample with other hidden values, some hidden entries gone, and many more of them. */
function scrambled(): EntryRecord[] {
  const random = seeded(7);
  const pools: Record<string, Attribute[]> = {};
  for (const attribute of sample.flatMap(({ attributes }) => attributes))
    (pools[attribute[0]] ??= []).push(attribute);
  const other = (name: string): Attribute => pools[name]![Math.floor(random() * pools[name]!.length)]!;
  const managers = new Set(sample.map((record) => firstValue(record, 'manager')));
  const kept = sample.flatMap((record): EntryRecord[] => {
    const hidden = hiddenOf(record);
    // A hidden manager still decides whose manager the caller is.
    const isNeeded = record.dn === GATEWAY || managers.has(record.dn);
    if (!hidden && !isNeeded && random() < 0.5) return [];
    const changed = hidden ?? ['description', 'mail', 'sn', 'title'];
    const attributes = record.attributes.flatMap(([name, value], index): Attribute[] => {
      if (!changed.includes(name)) return [[name, value]];
      const isRepeat = record.attributes.findIndex(([each]) => each === name) < index;
      if (isRepeat || (name !== 'sn' && random() < 0.3)) return [];
      return [other(name)];
    });
    return [{ dn: record.dn, attributes }];
  });
  const twins = sample
    .filter((record) => record.dn.endsWith(`,${PEOPLE}`) && record.dn !== CALLER)
    .slice(0, 150)
    .map((record) => ({
      dn: record.dn.replace(PEOPLE, `ou=contractors,${BASE}`),
      attributes: record.attributes.filter(([name]) => !['entryUUID', 'manager'].includes(name)),
    }));
  return [...kept, ...twins];
}

/** The sample with everything hidden taken out. The account that the gateway binds as is hidden by `hide`. */
function redacted(): EntryRecord[] {
  return sample.flatMap((record) => {
    const hidden = record.dn === GATEWAY ? [] : hiddenOf(record);
    return hidden
      ? [{ dn: record.dn, attributes: record.attributes.filter(([name]) => !hidden.includes(name)) }]
      : [];
  });
}

const servers: Slapd[] = [];
const gateways: TestGateway[] = [];

async function serve(records: EntryRecord[], sizeLimit: string, more: SettingsInput): Promise<TestGateway> {
  const slapd = await startSlapd({ ldif: writeRecords(records), sizeLimit, stats: false });
  servers.push(slapd);
  const gateway = await startGateway({
    ldap: slapd.ldapSettings,
    server: { publicUrl: 'https://people.example.com', secret: 'the same on every gateway in this test' },
    schema: { include: ['acmeDevice'] },
    limits: { aliases: 100_000 },
    cache: { watch: 'off' },
    ...more,
  });
  gateways.push(gateway);
  // Otherwise one gateway might still be building its name index when the other has finished.
  await vi.waitFor(async () => {
    const response = await gateway.query('{ people(text: "zzz") { totalCount } }', {}, as(CALLER));
    expect(JSON.stringify(response)).not.toContain('not ready');
  }, 10_000);
  return gateway;
}

afterAll(async () => {
  await Promise.all(gateways.map((gateway) => gateway.close()));
  await Promise.all(servers.map((server) => server.close()));
});

const withRules = { auth: { ...SINGLE_SIGN_ON, rules: RULES } };

async function generatorFor(
  gateway: TestGateway,
  seed: number,
): Promise<{ generator: QueryGenerator; roots: string[] }> {
  const introspection = await gateway.query(getIntrospectionQuery(), {}, as(CALLER));
  const schema = buildClientSchema(introspection.data);
  const attributes = ['mobile', 'employeeNumber', 'title', 'l', 'sn', 'mail', 'uid', 'cn', 'ou', 'gidNumber'];
  const interesting = sample.filter((record, index) => index % 12 === 0 || !record.dn.endsWith(`,${PEOPLE}`));
  const words = {
    dns: [...interesting.map(({ dn }) => dn), ...Array(4).fill([ADA, CALLER, CHIEF, BASE, PEOPLE]).flat()],
    groupDns: sample.filter(({ dn }) => dn.endsWith(`,${GROUPS}`)).map(({ dn }) => dn),
    ids: interesting.map((record) =>
      Buffer.from(`entryuuid:${firstValue(record, 'entryUUID')}`).toString('base64url'),
    ),
    values: Object.fromEntries(
      attributes.map((name) => [name, sample.flatMap((record) => valuesOf(record, name))]),
    ),
  };
  const roots = Object.keys(schema.getQueryType()!.getFields());
  return { generator: new QueryGenerator(schema, words, seeded(fuzzParameters.seed + seed)), roots };
}

/** A photo's URL changes on the hour, which may happen between two requests. */
async function responseTo(gateway: TestGateway, query: string): Promise<string> {
  const { data, errors = [], extensions } = await gateway.query(query, {}, as(CALLER));
  const inOrder = (list: object[] = []) => list.map((each) => JSON.stringify(each)).sort();
  return JSON.stringify(
    { data, errors: inOrder(errors), warnings: inOrder(extensions?.warnings) },
    null,
    1,
  ).replace(/&expires=[^"]*/g, '');
}

/** Each goes through an entry or an attribute that is hidden from the caller. */
const LINK_QUESTIONS = [
  'people(where: { manager: { where: { ou: { eq: "Finance" } } } })',
  'people(where: { not: { manager: { where: { mobile: { present: false } } } } })',
  'people(where: { secretary: { where: {} } })',
  'people(where: { reports: { where: { l: { eq: "Lisbon" } } } })',
  'people(where: { reports: { count: { gte: 5 }, nested: true } })',
  'people(where: { managers: { count: { lt: 3 }, nested: true } })',
  'people(where: { memberOf: { where: { cn: { in: ["product", "on-call"] } }, nested: true } })',
  'people(where: { not: { memberOf: { where: { cn: { eq: "all-staff" } }, nested: true } } })',
  'groups(where: { members: { count: { eq: 0 } } })',
  'groups(where: { people: { where: { title: { present: true } }, count: { gt: 2 }, nested: true } })',
  'groups(where: { owner: { where: {} } })',
];

describe.each([
  { name: 'other hidden values', sizeLimit: 'unlimited', twin: scrambled, settings: withRules },
  { name: 'other hidden values, under a size limit', sizeLimit: '120', twin: scrambled, settings: withRules },
  {
    name: 'nothing hidden in it, and one rule for all of it',
    sizeLimit: 'unlimited',
    twin: redacted,
    settings: {
      auth: { ...SINGLE_SIGN_ON, rules: [{ to: 'authenticated', can: 'read' }] },
      hide: { under: GATEWAY },
    },
  },
])('a directory with $name', ({ name, sizeLimit, twin, settings }) => {
  let pair: TestGateway[];
  beforeAll(async () => {
    pair = await Promise.all([serve(sample, sizeLimit, withRules), serve(twin(), sizeLimit, settings)]);
  });

  test('gives the same responses, over every field of the schema', { timeout: 600_000 }, async () => {
    const { generator, roots } = await generatorFor(pair[0]!, name.length);
    // Other rules split a search differently, and so give an unsorted list in another order.
    if (settings !== withRules) generator.sorted = 1;
    const rounds = Math.ceil(fuzzParameters.numRuns / 30);
    const commonRoots = [
      'people',
      'people',
      'people',
      'search',
      'search',
      'groups',
      'person',
      'group',
      'compare',
      'peopleBy',
    ];
    let withEntries = 0;
    for (const root of [...roots, ...Array(rounds).fill(commonRoots).flat()]) {
      const query = generator.query(root);
      const [first, second] = await Promise.all(pair.map((gateway) => responseTo(gateway, query)));
      expect(second, query.slice(0, 400)).toBe(first);
      expect(first).not.toMatch(/GRAPHQL_|INTERNAL_SERVER_ERROR/);
      if (first!.includes(`,${PEOPLE}"`)) withEntries++;
    }
    expect(generator.reachable().filter((field) => !generator.usedFields.has(field))).toEqual([]);
    expect(withEntries).toBeGreaterThan(rounds * 2);
  });

  test.each(LINK_QUESTIONS)('gives the same answer to %s', async (list) => {
    const field = list.startsWith('people') ? 'title' : 'cn';
    const query = `{ ${list.replace('(', '(orderBy: { field: cn }, ')} { totalCount countBy(field: ${field}) { value count }
      nodes { dn membershipPaths(group: "cn=all-staff,${GROUPS}") { steps { via group { cn } } } } } }`;
    const [first, second] = await Promise.all(pair.map((gateway) => responseTo(gateway, query)));
    expect(second).toBe(first);
    expect(first).toMatch(
      sizeLimit === 'unlimited' ? /"totalCount": \d/ : /"totalCount": \d|SIZE_LIMIT_EXCEEDED/,
    );
  });
});

test('the same queries tell the directories apart when there are no rules', async () => {
  const pair = await Promise.all(
    [sample, scrambled()].map((records) => serve(records, 'unlimited', { auth: SINGLE_SIGN_ON })),
  );
  const { generator } = await generatorFor(pair[0]!, 0);
  const queries = ['people', 'people', 'search', 'groups'].map((root) => generator.query(root));
  const answers = await Promise.all(
    pair.map((gateway) => Promise.all(queries.map((query) => responseTo(gateway, query)))),
  );
  expect(answers[0]).not.toEqual(answers[1]);
});
