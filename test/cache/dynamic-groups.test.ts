/** Groups that slapd's dynlist overlay expands. Every TTL is an hour, so only the change feed can refresh an answer. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { closing } from '../support/cleanup.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { change } from '../support/changes.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { BASE } from '../support/sample.js';

const dynlist = [
  'overlay dynlist',
  'dynlist-attrset groupOfURLs memberURL member+memberOf@groupOfNames*',
  'dynlist-attrset groupOfUniqueNames labeledURI uniqueMember',
  'dynlist-attrset posixGroup labeledURI memberUid:uid',
  'dynlist-attrset organizationalRole labeledURI',
];
const cache = { entryTtl: '1h', searchTtl: '1h', missTtl: '1h' };
const at = (name: string) => `cn=${name},${BASE}`;
const url = (title: string, attribute = '') => `ldap:///${BASE}?${attribute}?one?(title=${title})`;
const person = (name: string, title: string) =>
  change.person(at(name), `uid: ${name}\ntitle: ${title}\nuserPassword: hush\ntelephoneNumber: 555\n`);
const withUrl = (objectClass: string, value: string) =>
  `objectClass: ${objectClass}\nobjectClass: labeledURIObject\nlabeledURI: ${value}\n`;

const KINDS = [
  { name: 'urls', attribute: 'member', ldif: `objectClass: groupOfURLs\nmemberURL: ${url('urls')}\n` },
  {
    name: 'unique',
    attribute: 'uniqueMember',
    ldif: `${withUrl('groupOfUniqueNames', url('unique'))}uniqueMember: ${at('nobody')}\n`,
  },
  {
    name: 'posix',
    attribute: 'memberUid',
    ldif: `${withUrl('posixGroup', url('posix', 'uid'))}gidNumber: 77001\n`,
  },
];

let slapd: Slapd;
let gateway: TestGateway;
beforeAll(async () => {
  slapd = await startSlapd({
    modules: ['syncprov', 'dynlist'],
    databaseConfig: [...dynlist, 'overlay syncprov'].join('\n'),
  });
  await slapd.modify(
    [
      ...KINDS.map(({ name, ldif }) => `dn: ${at(name)}\n${ldif}`),
      `dn: ${at('pilots')}\nobjectClass: groupOfURLs\nmemberURL: ${url('pilot')}\n`,
      `dn: ${at('crew')}\nobjectClass: groupOfNames\nmember: ${at('pilots')}\n`,
      `dn: ${at('phones')}\n${withUrl('organizationalRole', url('operator', 'telephoneNumber'))}`,
    ].join('\n'),
  );
  gateway = await startGateway({ ldap: slapd.ldapSettings, cache });
});
afterAll(async () => {
  await gateway.close();
  await slapd.close();
});

const dnsOf = (nodes: { dn: string }[]) => nodes.map(({ dn }) => dn);

/**
 * Waits out the quiet period. Values read in it expire after a second anyway, which would hide a missed invalidation.
 */
async function untilCached(ask: () => Promise<unknown>): Promise<void> {
  let quietSince = performance.now();
  await expect
    .poll(async () => {
      const searches = slapd.searches();
      await ask();
      if (slapd.searches() > searches) quietSince = performance.now();
      return performance.now() - quietSince;
    })
    .toBeGreaterThan(1100);
}

test('roles, membership and searches follow a change to a member, through nested groups too', async () => {
  const ann = at('ann');
  await slapd.modify(person('ann', 'pilot'));
  const roles = { pilot: { inGroup: at('pilots') }, crew: { inGroup: at('crew'), nested: true } };
  const guarded = await startGateway({
    ldap: slapd.ldapSettings,
    cache,
    auth: { login: {}, roles, rules: [{ to: 'authenticated', can: 'read' }] },
  });
  const query = `{
    me { roles }
    person(dn: "${ann}") { direct: inGroup(dn: "${at('pilots')}") nested: inGroup(dn: "${at('crew')}", nested: true) memberOf { dn } }
    pilots: group(dn: "${at('pilots')}") { people { nodes { dn } } }
    crew: group(dn: "${at('crew')}") { people(nested: true) { nodes { dn } } }
    byMember: search(base: "${at('pilots')}", filter: "(member=${ann})") { nodes { dn } }
    byGroup: search(filter: "(&(uid=*)(memberOf=${at('pilots')}))") { nodes { dn } }
  }`;
  async function ask() {
    const { data, errors } = await guarded.query(query, {}, { authorization: `Basic ${btoa('ann:hush')}` });
    expect(errors).toBeUndefined();
    return {
      roles: data.me.roles.length,
      inGroup: [data.person.direct, data.person.nested],
      memberOf: dnsOf(data.person.memberOf).includes(at('pilots')),
      lists: [data.pilots.people, data.crew.people, data.byMember, data.byGroup].map(({ nodes }) =>
        dnsOf(nodes),
      ),
    };
  }
  const inside = {
    roles: 2,
    inGroup: [true, true],
    memberOf: true,
    lists: [[ann], [ann], [at('pilots')], [ann]],
  };
  const outside = { roles: 0, inGroup: [false, false], memberOf: false, lists: [[], [], [], []] };
  try {
    await untilCached(ask);
    expect(await ask()).toEqual(inside);
    await slapd.modify(change.set(ann, 'title', 'clerk'));
    await expect.poll(ask).toEqual(outside);
    await slapd.modify(change.set(ann, 'title', 'pilot'));
    await expect.poll(ask).toEqual(inside);
  } finally {
    await guarded.close();
  }
});

test.each(KINDS)('$attribute follows an add, a modify each way and a delete', async ({ name }) => {
  const bo = `bo-${name}`;
  const members = async () => {
    const { group } = await gateway.data(`{ group(dn: "${at(name)}") { members { nodes { dn } } ldif } }`);
    return { members: dnsOf(group.members.nodes), stored: group.ldif.includes(bo) };
  };
  const [inside, outside] = [
    { members: [at(bo)], stored: true },
    { members: [], stored: false },
  ];
  await untilCached(members);
  for (const [ldif, expected] of [
    [person(bo, name), inside],
    [change.set(at(bo), 'title', 'clerk'), outside],
    [change.set(at(bo), 'title', name), inside],
    [change.remove(at(bo)), outside],
  ] as const) {
    await slapd.modify(ldif);
    await expect.poll(members).toEqual(expected);
  }
});

test('a dynamic list follows the values that it collects', async () => {
  await slapd.modify(person('di', 'operator'));
  const phones = async () =>
    (await gateway.data(`{ entry(dn: "${at('phones')}") { attribute(name: "telephoneNumber") } }`)).entry
      .attribute;
  await untilCached(phones);
  expect(await phones()).toEqual(['555']);
  await slapd.modify(change.set(at('di'), 'telephoneNumber', '556'));
  await expect.poll(phones).toEqual(['556']);
});

test('a new URL changes the back-link of a member, whatever the site calls that', async () => {
  const databaseConfig =
    'overlay dynlist\ndynlist-attrset groupOfURLs memberURL member+dgMemberOf\noverlay syncprov';
  const server = await closing(startSlapd({ modules: ['syncprov', 'dynlist'], databaseConfig }));
  await server.modify(
    `${person('cy', 'navigator')}dn: ${at('pilots')}\nobjectClass: groupOfURLs\nmemberURL: ${url('pilot')}\n`,
  );
  const { data } = await closing(startGateway({ ldap: server.ldapSettings, cache }));
  const backLink = async () =>
    (await data(`{ entry(dn: "${at('cy')}") { attribute(name: "dgMemberOf") } }`)).entry.attribute;
  expect(await backLink()).toEqual([]);
  await server.modify(change.set(at('pilots'), 'memberURL', url('navigator')));
  expect(await server.ldapsearch(['-b', at('cy'), '-s', 'base', 'dgMemberOf'])).toContain(at('pilots'));
  await expect.poll(backLink).toEqual([at('pilots')]);
});
