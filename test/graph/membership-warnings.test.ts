import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { diagnose } from '../cli/support.js';
import { startSlapd } from '../servers/slapd.js';
import { scratchFolder } from '../support/cleanup.js';
import { startGateway, type TestGateway } from '../support/gateway.js';

const B = 'dc=wren,dc=test';
const [HOLM, IFE] = [`uid=HolmP,${B}`, `uid=ife,${B}`];
const [SHELL, CREW, ALL, ADMINS] = ['shell', 'crew', 'all', 'admins'].map((cn) => `cn=${cn},${B}`);
const OUTSIDER = 'uid=bo,dc=other';

const ldif = `dn: ${B}
objectClass: domain
dc: wren

dn: ${HOLM}
objectClass: inetOrgPerson
uid: HolmP
cn: Pia Holm
sn: Holm

dn: ${IFE}
objectClass: inetOrgPerson
uid: ife
cn: Ife Okoro
sn: Okoro
memberOf: ${CREW}
memberOf: ${ALL}
memberOf: ${SHELL}
memberOf: ${ADMINS}
memberOf: cn=gone,${B}

dn: ${SHELL}
objectClass: posixGroup
cn: shell
gidNumber: 7
memberUid: holmp
memberUid: ${HOLM}
memberUid: ife
memberUid: gone

dn: ${CREW}
objectClass: groupOfNames
cn: crew
member: ${IFE}
member: ${OUTSIDER}

dn: ${ALL}
objectClass: groupOfNames
cn: all
member: ${CREW}

dn: ${ADMINS}
objectClass: groupOfNames
cn: admins
member: ${HOLM}
member: uid=gone,${B}
`;

const file = join(scratchFolder(), 'wren.ldif');
writeFileSync(file, ldif);
const slapd = await startSlapd({
  suffix: B,
  ldif,
  modules: ['memberof'],
  databaseConfig: 'overlay memberof',
});
afterAll(() => slapd.close());

const invalid = (dn: string | undefined, text: string) => ({
  code: 'INVALID_VALUE',
  dn,
  message: expect.stringContaining(text),
});
const OTHER_CASE = invalid(SHELL, 'memberUid holds "holmp", which differs in case');
const A_DN = invalid(SHELL, `memberUid holds "${HOLM}", which is a DN`);
const STRAY = invalid(IFE, `memberOf holds "${ADMINS}"`);
const OUTSIDE = {
  code: 'INCOMPLETE',
  message:
    'A group has a member outside the base DNs, which is left out. To include it, add its subtree to ldap.baseDn.',
};

describe.each([
  { source: 'LDIF', settings: { ldif: [file] } },
  { source: 'slapd', settings: { ldap: slapd.ldapSettings, cache: { watch: 'off' as const } } },
])('$source', ({ settings }) => {
  let gateway: TestGateway;
  beforeAll(async () => void (gateway = await startGateway(settings)));
  afterAll(() => gateway.close());

  const cns = (...names: string[]) => names.map((cn) => ({ cn }));
  test.each([
    {
      query: 'group(cn: "shell") { it: members { nodes { cn } } }',
      answer: { nodes: cns('Ife Okoro') },
      warnings: [OTHER_CASE, A_DN],
    },
    { query: 'person(uid: "HolmP") { it: memberOf { cn } }', answer: cns('admins'), warnings: [OTHER_CASE] },
    { query: `person(uid: "HolmP") { it: inGroup(dn: "${SHELL}") }`, answer: false, warnings: [OTHER_CASE] },
    { query: `person(uid: "HolmP") { it: inGroup(dn: "${CREW}") }`, answer: false, warnings: [] },
    { query: 'person(uid: "ife") { it: memberOf { cn } }', answer: cns('crew', 'shell'), warnings: [STRAY] },
    { query: `person(uid: "ife") { it: inGroup(dn: "${ADMINS}") }`, answer: false, warnings: [STRAY] },
    { query: `person(uid: "ife") { it: inGroup(dn: "${ALL}", nested: false) }`, answer: false, warnings: [] },
    { query: 'group(cn: "crew") { it: member { cn } }', answer: cns('Ife Okoro'), warnings: [OUTSIDE] },
    {
      query: 'group(cn: "all") { it: people(nested: true) { totalCount } }',
      answer: { totalCount: 1 },
      warnings: [OUTSIDE],
    },
    { query: 'group(cn: "admins") { it: members { totalCount } }', answer: { totalCount: 1 }, warnings: [] },
  ])('$query, cold and warm', async ({ query, answer, warnings }) => {
    const ask = () => gateway.query(`{ entry: ${query} }`);
    for (const { data, extensions } of [await ask(), await ask()]) {
      expect(data).toEqual({ entry: { it: answer } });
      expect(extensions?.warnings ?? []).toHaveLength(warnings.length);
      expect(extensions?.warnings ?? []).toEqual(expect.arrayContaining(warnings));
    }
  });

  test('doctor counts them', async () => {
    const { Membership } = await diagnose(settings);
    expect(Membership).toMatch(/^warning: /);
    expect(Membership).toContain(`differ in case from the username: 1, such as "holmp" in "${SHELL}".`);
    expect(Membership).toContain(`that are DNs: 1, such as "${HOLM}" in "${SHELL}".`);
    expect(Membership).toContain(`does not list the entry: 2, such as "${ADMINS}" in "${IFE}".`);
    expect(Membership).toContain(`outside the base DNs: 1, such as "${OUTSIDER}" in "${CREW}".`);
  });
});
