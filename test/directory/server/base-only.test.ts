/** An Active Directory whose schema was extended with a base-only attribute, scripted from MS-ADTS 2.2.9. */
import { expect, test } from 'vitest';
import { FAKE_BASE, type FakeEntry, startFakeLdap } from '../../servers/fake-ldap.js';
import { closing } from '../../support/cleanup.js';
import { startGateway } from '../../support/gateway.js';
import { connect, valuesOf } from './client.js';

const SCHEMA = `CN=Schema,CN=Configuration,${FAKE_BASE}`;
const NOTIFICATION = '1.2.840.113556.1.4.528';
const [ANN, BO] = [`CN=Ann,${FAKE_BASE}`, `CN=Bo,${FAKE_BASE}`];

const NAMES = ['cn', 'sn', 'mobile', 'sAMAccountName', 'wrenBadge', 'dnsProperty'];
const subschema = {
  attributeTypes: [
    "( 2.5.4.0 NAME 'objectClass' SYNTAX '1.3.6.1.4.1.1466.115.121.1.38' )",
    ...NAMES.map(
      (name, index) =>
        `( 1.2.3.${index} NAME '${name}' SYNTAX '1.3.6.1.4.1.1466.115.121.1.15' SINGLE-VALUE )`,
    ),
  ],
  objectClasses: [
    "( 2.5.6.0 NAME 'top' ABSTRACT MUST objectClass )",
    "( 2.5.6.6 NAME 'person' SUP top STRUCTURAL MUST cn MAY ( sn $ mobile ) )",
    "( 1.2.840.113556.1.5.9 NAME 'user' SUP person STRUCTURAL MAY ( sAMAccountName $ wrenBadge ) )",
    "( 1.2.840.113556.1.5.85 NAME 'dnsZone' SUP top STRUCTURAL MAY dnsProperty )",
  ],
};
const user = (dn: string, cn: string): FakeEntry => ({
  dn,
  attributes: { objectClass: ['top', 'person', 'user'], cn: [cn], wrenBadge: [`Badge of ${cn}`] },
});

async function startDomain() {
  const fake = await closing(startFakeLdap([user(ANN, 'Ann'), user(BO, 'Bo')]));
  const only = (dn: string, attributes: Record<string, string[]>) => ({ entries: [{ dn, attributes }] });
  fake.script = ({ base, scope, attributes, control }) => {
    if (base === '') {
      const root = {
        defaultNamingContext: [FAKE_BASE],
        schemaNamingContext: [SCHEMA],
        subschemaSubentry: [`CN=Aggregate,${SCHEMA}`],
        supportedCapabilities: ['1.2.840.113556.1.4.800'],
        supportedControl: [NOTIFICATION],
        highestCommittedUSN: ['7'],
      };
      return only('', Object.fromEntries(Object.entries(root).filter(([name]) => attributes.includes(name))));
    }
    if (base === `CN=Aggregate,${SCHEMA}`) return only(base, subschema);
    if (base === SCHEMA)
      return only(`CN=Wren-Badge,${SCHEMA}`, { lDAPDisplayName: ['wrenBadge'], searchFlags: ['2049'] });
    if (scope !== 0 && attributes.includes('wrenBadge'))
      return { code: 1, diagnostic: '00002120: SvcErr: DSID-03140641, problem 5012 (DIR_ERROR), data 0' };
    return control === NOTIFICATION ? 'silence' : undefined;
  };
  return fake;
}

test('lists work, and the attribute is read from each entry only when it is asked for', async () => {
  const fake = await startDomain();
  const { data } = await closing(startGateway({ ldap: { url: fake.url } }));
  expect((await data('{ people { nodes { cn } } }')).people.nodes).toEqual([{ cn: 'Ann' }, { cn: 'Bo' }]);
  expect(fake.searches.filter(({ attributes }) => attributes.includes('wrenBadge'))).toEqual([]);
  const { people } = await data('{ people { nodes { ldif ... on User { wrenBadge } } } }');
  expect(people.nodes).toEqual(
    ['Badge of Ann', 'Badge of Bo'].map((wrenBadge) => ({
      wrenBadge,
      ldif: expect.stringContaining(wrenBadge),
    })),
  );
});

test('a search that needs the attribute, as an export does, reads it from each entry', async () => {
  const { search } = await connect({ url: (await startDomain()).url });
  expect((await search('(cn=*)', { attributes: ['cn', 'wrenBadge'] })).entries.map(valuesOf)).toEqual([
    { cn: ['Ann'], wrenbadge: ['Badge of Ann'] },
    { cn: ['Bo'], wrenbadge: ['Badge of Bo'] },
  ]);
});

test.each([
  { needs: 'nothing', hide: { attributes: ['mobile'] }, asked: ['cn'] },
  { needs: 'hide.filter', hide: { attributes: ['mobile'], filter: '(mobile=0)' }, asked: ['cn', 'mobile'] },
])(
  'the feed asks for no unused or base-only attribute, and for a hidden one that $needs needs',
  async ({ hide, asked }) => {
    const fake = await startDomain();
    await closing(startGateway({ ldap: { url: fake.url }, hide }));
    const { attributes } = fake.searches.find(({ control }) => control === NOTIFICATION)!;
    expect(['cn', 'mobile', 'wrenBadge', 'dnsProperty'].filter((name) => attributes.includes(name))).toEqual(
      asked,
    );
  },
);
