// The same random writes go to slapd and to LDIF in memory, beneath the gateway's own checks.

import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { DirgraphError } from '../../../src/common/errors.js';
import { parseSettings } from '../../../src/config/settings.js';
import { attributeListFor } from '../../../src/directory/attribute-list.js';
import { openLdifSource } from '../../../src/directory/ldif/ldif-source.js';
import { openLdapSource } from '../../../src/directory/server/ldap-source.js';
import type { Source } from '../../../src/directory/source.js';
import type { Write } from '../../../src/directory/writer.js';
import { Entry } from '../../../src/ldap/entry.js';
import { startSlapd } from '../../servers/slapd.js';
import { fuzzParameters } from '../../support/fuzz.js';
import { silentLog } from '../../support/log.js';
import { BASE } from '../../support/sample.js';
import { record, search, type SearchOptions } from './dumps.js';

const LDIF =
  record(BASE, 'objectClass: domain', 'dc: example', 'hasSubordinates: TRUE') +
  ['a', 'b'].map((ou) => record(`ou=${ou},${BASE}`, 'objectClass: organizationalUnit', `ou: ${ou}`)).join('');

/** Some values of each attribute are invalid, and some are equal by its matching rule. */
const VALUES: Record<string, string[]> = {
  objectClass: [
    'person',
    'inetOrgPerson',
    'INETORGPERSON',
    'top',
    'posixAccount',
    'extensibleObject',
    'device',
    'x',
  ],
  cn: ['a', 'A', 'b', 'Lee, Ann', ''],
  sn: ['Lee', 'lee ', 'Øst'],
  ou: ['a', 'b', 'c'],
  uid: ['a', 'b'],
  description: ['one', 'ONE', 'two', 'three'],
  'description;lang-de': ['eins', 'zwei'],
  displayName: ['a', 'b'],
  mail: ['a@example.com', 'A@example.com', 'é@example.com'],
  telephoneNumber: ['+1 555', '+1-555', '12', '#1'],
  facsimileTelephoneNumber: ['1', '2'],
  postalAddress: ['a$b', 'A $ B', 'a\\b'],
  gidNumber: ['1', '2', '-3', '04', 'x'],
  member: [`cn=a,${BASE}`, `CN=A, ${BASE}`, `cn=b,${BASE}`, 'nonsense', `unknown=a,${BASE}`],
  uniqueMember: [`cn=a,${BASE}`, `cn=b,${BASE}`],
  createTimestamp: ['20300101000000Z', 'soon'],
  unknown: ['a'],
};
const TEMPLATES: Record<string, string[]>[] = [
  { objectClass: ['organizationalUnit'], ou: ['a'] },
  { objectClass: ['inetOrgPerson'], cn: ['a'], sn: ['Lee'], description: ['one', 'two'] },
  { objectClass: ['person', 'extensibleObject'], cn: ['b'], sn: ['Lee'], gidNumber: ['1'] },
  { objectClass: ['groupOfNames'], cn: ['a'], member: [`cn=a,${BASE}`] },
  { objectClass: ['posixGroup'], cn: ['a'], gidNumber: ['2'] },
  { objectClass: ['inetOrgPerson'], cn: ['a'] },
  { description: ['one'] },
];
const RDNS = ['cn=a', 'CN=A', 'cn=b', 'cn=Lee\\, Ann', 'ou=a', 'ou=c', 'uid=a', 'cn=a+sn=Lee', 'gidNumber=1'];
const ATTRIBUTES = attributeListFor([
  ...Object.keys(VALUES).filter((name) => !/;|create|unknown/.test(name)),
  'hasSubordinates',
]);

const attribute = fc.constantFrom(...Object.keys(VALUES)).chain((name) =>
  fc.record({
    name: fc.constant(name),
    values: fc
      .constantFrom(0, 1, 1, 1, 1, 2)
      .chain((length) =>
        fc.array(fc.constantFrom(...VALUES[name]!), { minLength: length, maxLength: length }),
      ),
  }),
);
const change = fc.oneof(
  { weight: 12, arbitrary: fc.tuple(fc.constantFrom('add', 'delete', 'replace'), attribute) },
  {
    weight: 1,
    arbitrary: fc.tuple(fc.constant('increment'), fc.constant({ name: 'gidNumber', values: ['5'] })),
  },
);
const step = fc.record({
  kind: fc.constantFrom(
    'add',
    'add',
    'add',
    'modify',
    'modify',
    'modify',
    'modify',
    'move',
    'delete',
    'password',
  ),
  target: fc.noBias(fc.nat()),
  other: fc.noBias(fc.nat()),
  isMissing: fc.integer({ min: 0, max: 19 }).map((n) => n === 7),
  version: fc.constantFrom('none', 'none', 'none', 'none', 'current', 'current', 'stale'),
  rdn: fc.constantFrom(...RDNS),
  flag: fc.boolean(),
  template: fc.constantFrom(...TEMPLATES),
  extra: fc.option(attribute, { freq: 2 }),
  changes: fc.array(change, { minLength: 1, maxLength: 2 }),
  passwords: fc.tuple(fc.constantFrom(undefined, 'first', 'second'), fc.constantFrom('first', 'second')),
});
type Step = typeof step extends fc.Arbitrary<infer Value> ? Value : never;

/** `dns` are the entries that exist, the base first. */
async function writeFor(source: Source, step: Step, dns: string[]): Promise<Write> {
  const { subschema } = source.serverInfo;
  const pick = (number: number, among: string[]) => among[number % among.length] ?? `ou=none,${BASE}`;
  const existing = pick(step.target, step.kind === 'add' ? dns : dns.slice(1));
  const dn = subschema.dn(step.isMissing ? `ou=none,${existing}` : existing);
  const [entry] = await source.open({}).read([dn], attributeListFor(['entryCSN']));
  const current = entry instanceof Entry ? entry.texts('entrycsn')[0] : undefined;
  const ifVersion = { none: undefined, current, stale: '20000101000000.000000Z#000000#000#000000' }[
    step.version
  ];
  switch (step.kind) {
    case 'add': {
      const { extra, template } = step;
      const fields = extra?.values.length ? { ...template, [extra.name]: extra.values } : template;
      const attributes = Object.entries(fields).map(([name, values]) => ({ name, values }));
      return { kind: 'add', dn: subschema.dn(`${step.rdn},${dn}`), attributes };
    }
    case 'modify': {
      const changes = step.changes.map(([operation, attribute]) => ({ operation, ...attribute }));
      return { kind: 'modify', dn, ifVersion, changes };
    }
    case 'move': {
      const parent = step.other % 3 === 0 ? dn.parent : pick(step.other, dns);
      const to = subschema.dn(`${step.other % 2 === 0 ? dn.rdn : step.rdn},${parent}`);
      return { kind: 'move', dn, to, keepOldRdn: step.flag, ifVersion };
    }
    case 'delete':
      return { kind: 'delete', dn, ifVersion };
    case 'password':
      return { kind: 'password', dn, oldPassword: step.passwords[0], newPassword: step.passwords[1] };
  }
}

function outcomeOf(source: Source, write: Write): Promise<{ result: string; message?: string }> {
  return source
    .writable!.open({})
    .write(write)
    .then(
      () => ({ result: 'success' }),
      (error: unknown) => {
        if (!(error instanceof DirgraphError)) throw error;
        return { result: error.extensions.ldap!.name, message: error.message };
      },
    );
}

/** slapd respells DNs, so those are compared by key. */
async function contentsOf(source: Source, options?: SearchOptions) {
  const { subschema } = source.serverInfo;
  const { entries } = await search(source, { attributeList: ATTRIBUTES, limit: 100_000, ...options });
  const valuesOf = (entry: Entry, key: string) =>
    entry.texts(key).map((text) => (/member$/.test(key) ? subschema.dn(text).key : text));
  return Object.fromEntries(
    entries.map((entry) => [
      entry.dn.key,
      Object.fromEntries(entry.keys.map((key) => [key, valuesOf(entry, key).sort()])),
    ]),
  );
}

test('random writes give the same results, messages and entries as on slapd', async () => {
  const slapd = await startSlapd({
    ldif: LDIF.replace('hasSubordinates: TRUE\n', ''),
    access: 'access to * by users write',
    stats: false,
  });
  onTestFinished(slapd.close);
  const server = await openLdapSource(parseSettings({ ldap: slapd.ldapSettings, writes: true }), silentLog);
  onTestFinished(() => server.close());
  const text = LDIF.replace(/^ou: .*/gm, '$&\nhasSubordinates: FALSE');
  const memory = await openLdifSource(parseSettings({ ldif: { text }, writes: true }), silentLog);

  const searches: SearchOptions[] = [
    {},
    ...['(cn=a)', '(name=b)', '(description=one)', '(gidNumber=1)', `(member=cn=a,${BASE})`].map(
      (filter) => ({ filter }),
    ),
  ];
  const seen = new Set<string>();
  const steps = fc.sample(step, { ...fuzzParameters, numRuns: fuzzParameters.numRuns * 8, unbiased: true });
  for (const [number, each] of steps.entries()) {
    const dns = (await search(memory)).entries.map(({ dn }) => dn.text);
    const write = await writeFor(memory, each, dns);
    const expected = await outcomeOf(server, await writeFor(server, each, dns));
    const description = `write ${number}: ${JSON.stringify(write)}`;
    expect(await outcomeOf(memory, write), description).toEqual(expected);
    seen.add(expected.result);
    if (number % 200 !== 0 && number !== steps.length - 1) continue;
    // The first of these builds the indexes, which the later writes must keep up to date.
    const base = dns[each.target % dns.length]!;
    for (const options of [...searches, { base }, { base, scope: 'one' as const }])
      expect(await contentsOf(memory, options), description).toEqual(await contentsOf(server, options));
  }
  expect([...seen].sort()).toEqual(
    `assertionFailed attributeOrValueExists constraintViolation entryAlreadyExists inappropriateMatching
    invalidAttributeSyntax namingViolation noSuchAttribute noSuchObject notAllowedOnNonLeaf objectClassModsProhibited
    objectClassViolation protocolError success undefinedAttributeType unwillingToPerform`.split(/\s+/),
  );
});
